"""Checks that come before any dose is proposed, and the one that comes after."""

from collections.abc import Sequence

from engine.patients import Patient
from engine.posterior.fit import RateFit
from engine.review import Review, Verdict
from engine.rules.safety import Objection
from engine.rules.stopping import Recommender
from engine.wording import counted, listed


def safety_stops(review: Review[RateFit]) -> list[Objection]:
    found = [review.excluded[0]] if 0 in review.excluded else []
    for rule in review.design.safety_rules:
        if text := rule.fires(review):
            found.append((rule.rule, text))
    return sorted(found)


def safety_gate(review: Review[RateFit]) -> Verdict | None:
    """Stop if a safety rule holds with pending patients counted clear; wait if it holds only otherwise."""
    history, stops = review.history, safety_stops(review)
    pending = any(history.pending)
    if pending and not stops:
        stops = _count_limit_without_pending(review)
    if not stops:
        return None
    certain = safety_stops(review.supposing(history.cleared())) if pending else stops
    for stop in certain or stops:
        review.note(*stop)
    if not certain:
        review.note("pending", "Whether the trial must stop depends on outcomes that are still pending.")
        return Verdict("wait")
    if pending:
        review.note("pending", "This counts every pending patient as free of DLT.")
    return Verdict("stop")


def _count_limit_without_pending(review: Review[RateFit]) -> list[Objection]:
    limit, grid = review.design.safety.count_limit, review.design.grid
    if limit is None or not grid.agents:
        return []
    known = [p.burden for p in review.history.patients if p.dlt is not None and p.amounts == grid.amounts[0]]
    counts = sum(known), len(known)
    return [limit.objection(grid.labels[0], *counts)] if limit.excludes(*counts) else []


def wait_for(review: Review[RateFit], patients: Sequence[Patient], outcome: str = "DLT") -> Verdict:
    ids = [patient.id for patient in patients if patient.id]
    who = listed(ids) if len(ids) == len(patients) <= 6 else counted(len(patients), "patient")
    review.note("pending", f"The {outcome} outcome is still pending for {who}.")
    return Verdict("wait")


def finish(review: Review[RateFit]) -> Verdict:
    """Complete, but not before every outcome is in: a late DLT could still change the dose selected."""
    pending = [patient for patient in review.history.patients if patient.dlt is None]
    return wait_for(review, pending) if pending else Verdict("complete")


def sample_size_gate(review: Review[RateFit]) -> Verdict | None:
    if review.design.places_left(review.history):
        return None
    review.note("max_patients", f"All {review.design.max_patients} planned patients have been treated.")
    return finish(review)


def completion_gate(review: Review[RateFit], cell: int, recommend: Recommender) -> Verdict | None:
    if not review.design.completion_rules:
        return None
    fired = sorted(
        (rule.rule, text)
        for rule in review.design.completion_rules
        if review.history.known(cell) >= rule.outcomes_needed
        and (text := rule.fires(review, cell, recommend))
    )
    for reason in fired:
        review.note(*reason)
    return finish(review) if fired else None
