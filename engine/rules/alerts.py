"""Five checks of the doses about to be given or declared. They read counts alone, and change no advice."""

from collections.abc import Callable, Iterator, Sequence
from operator import le
from typing import TYPE_CHECKING, NamedTuple

from engine.decision import Alert, Check, Dose
from engine.history import History
from engine.patients import Patient
from engine.posterior.counts import beta_p_above
from engine.review import TIE, Place, Verdict
from engine.wording import counted, listed, percent

if TYPE_CHECKING:
    from engine.designs.base import Design

# Where the target is a mean toxicity score, it says nothing of the DLT rate.
_DLT_TARGET_WITH_SCORES = 0.33
_ENOUGH_OUTCOMES = 3
_VERY_LIKELY = 0.95
_HIGH_RATE_DLTS = 2
_HIGH_RATE_MARGIN = 0.1

Amounts = tuple[float, ...]


def _at_or_below(dose: Amounts, other: Amounts) -> bool:
    return all(map(le, dose, other))


def _below(dose: Amounts, other: Amounts) -> bool:
    return dose != other and _at_or_below(dose, other)


class _Group:
    """One group's counts. Each check answers with the doses whose counts speak against the one judged."""

    def __init__(self, design: "Design", history: History, index: int, *, complete: bool) -> None:
        self.design, self.history, self.index, self.complete = design, history, index, complete
        self.target = _DLT_TARGET_WITH_SCORES if design.uses_scores else design.target
        self.patients = [p for p in history.patients if p.group == index]
        self.escalating = [p for p in self.patients if not p.backfill]
        self.recent = self.escalating[-design.cohort_size :]
        self.given: dict[Amounts, list[Patient]] = {}
        for patient in self.patients:
            self.given.setdefault(self.dose_of(patient), []).append(patient)

    def dose_of(self, given: Patient | Place) -> Amounts:
        grid = self.design.grid
        if grid.discrete:
            return grid.amounts[given.cell]
        # Amounts that are written alike are one dose.
        return tuple(float(f"{amount:.10g}") for amount in given.amounts or grid.amounts[0])

    def outcomes(self, dose: Amounts) -> int:
        return sum(p.dlt is not None for p in self.given.get(dose, ()))

    def counts(self, dose: Amounts) -> tuple[int, int]:
        patients = self.given[dose]
        # DLTs are known sooner than their absence.
        among = len(patients) if self.design.goes_on_while_pending else self.outcomes(dose)
        return sum(bool(p.dlt) for p in patients), among

    def waiting(self, dose: Amounts) -> int:
        return sum(p.dlt is None and not p.backfill for p in self.given[dose])

    def toxic_dose(self, dose: Amounts) -> list[Amounts]:
        def toxic(dlts: int, among: int) -> bool:
            return among >= _ENOUGH_OUTCOMES and beta_p_above(dlts, among, self.target) > _VERY_LIKELY + TIE

        return [other for other in self.given if _at_or_below(other, dose) and toxic(*self.counts(other))]

    def high_rate(self, dose: Amounts) -> list[Amounts]:
        def high(dlts: int, among: int) -> bool:
            return dlts >= _HIGH_RATE_DLTS and dlts / among > self.target + _HIGH_RATE_MARGIN + TIE

        stays = self.complete or (bool(self.recent) and self.dose_of(self.recent[-1]) == dose)
        reaches = _at_or_below if stays else _below
        return [other for other in self.given if reaches(other, dose) and high(*self.counts(other))]

    def rise_after_dlts(self, dose: Amounts) -> list[Amounts]:
        harmed = [self.dose_of(patient) for patient in self.recent if patient.dlt]
        rises = 2 * len(harmed) > len(self.recent) and any(_below(other, dose) for other in harmed)
        return harmed if rises else []

    def untested_step(self, dose: Amounts) -> list[Amounts]:
        design, grid, known = self.design, self.design.grid, self.history.known
        if not (design.safety.no_skipping and grid.discrete) or design.steps_over_levels:
            return []
        if self.outcomes(dose) >= _ENOUGH_OUTCOMES or _at_or_below(dose, grid.amounts[design.start_cell]):
            return []
        cell = grid.amounts.index(dose)
        if grid.is_list:
            gaps = [grid.amounts[other] for other in range(design.start_cell, cell) if not known(other)]
            return [*gaps, dose] if gaps else []
        one_under = [level - 1 for level in grid.levels[cell]]
        others = (grid.levels[other] for other in grid.cells if other != cell and known(other))
        return [] if any(all(map(le, one_under, levels)) for levels in others) else [dose]

    def pending_outcomes(self, dose: Amounts) -> list[Amounts]:
        if self.design.goes_on_while_pending:
            return []
        return [
            other
            for other in self.given
            if _at_or_below(other, dose)
            and self.waiting(other) >= (self.design.cohort_size if other == dose else 1)
        ]


class _Finding(NamedTuple):
    """The doses of one group that fail a check, and the doses whose counts they fail on."""

    group: _Group
    judged: list[Amounts]
    grounds: list[Amounts]

    def public(self, dose: Amounts) -> Dose:
        design = self.group.design
        cell = design.grid.amounts.index(dose) if design.grid.discrete else 0
        return Dose(**design.public_dose(Place(cell, group=self.group.index, amounts=dose)))

    def label(self, dose: Amounts) -> str:
        design = self.group.design
        shown = dose if design.grid.discrete else tuple(float(f"{amount:.4g}") for amount in dose)
        return design.label(self.public(shown))

    def subject(self) -> str:
        design = self.group.design
        group = f" ({design.group_names[self.group.index]})" if design.group_names and design.agents else ""
        verb = "is" if len(self.judged) == 1 else "are"
        return f"{listed([self.label(dose) for dose in self.judged])}{group} {verb}"

    def each(self, count: Callable[[Amounts], str]) -> str:
        if len(self.grounds) == 1 and self.grounds == self.judged:
            return count(self.grounds[0])
        return listed([f"{count(dose)} at {self.label(dose)}" for dose in self.grounds])

    def placed(self, quality: str) -> str:
        if self.grounds == self.judged:
            return f"{self.subject()} {quality}"
        where = "at or above" if set(self.grounds) & set(self.judged) else "above"
        return f"{self.subject()} {where} a dose that is {quality}"

    def dlts(self, dose: Amounts) -> str:
        dlts, among = self.group.counts(dose)
        pending = among - self.group.outcomes(dose)
        clear = f" ({pending} pending, counted as clear)" if pending else ""
        return f"{counted(dlts, 'DLT')} in {counted(among, 'patient')}{clear}"


def _toxic_dose(found: _Finding) -> str:
    quality = f"very likely to cause DLTs in more than {percent(found.group.target)} of patients"
    return f"{found.placed(quality)}, with {found.each(found.dlts)}"


def _high_rate(found: _Finding) -> str:
    quality = f"well over the target DLT rate of {percent(found.group.target)} so far"
    return f"{found.placed(quality)}, with {found.each(found.dlts)}"


def _rise_after_dlts(found: _Finding) -> str:
    recent = found.group.recent
    harmed = sum(bool(patient.dlt) for patient in recent)
    who = f"{harmed} of the last {len(recent)} patients" if len(recent) > 1 else "the last patient"
    where = listed([found.label(dose) for dose in found.grounds], "or")
    return f"{found.subject()} above a dose that has just caused a DLT: {who} had one, at {where}"


def _untested_step(found: _Finding) -> str:
    group, grid = found.group, found.group.design.grid
    own = listed([counted(group.outcomes(dose), "outcome") for dose in found.judged])
    if not grid.is_list:
        beyond = "more than one level beyond every other combination that has an outcome"
        return f"{found.subject()} {beyond}, with {own} so far"
    gaps = [
        d for d in found.grounds if d < found.judged[-1] and not group.history.known(grid.amounts.index(d))
    ]
    untested = listed([found.label(dose) for dose in gaps])
    return f"{found.subject()} a step over {untested}, where no patient has an outcome yet"


def _pending_outcomes(found: _Finding) -> str:
    waiting = found.each(lambda dose: counted(found.group.waiting(dose), "patient"))
    return f"{found.placed('still being assessed')}, with the DLT outcome pending for {waiting}"


_CHECKS: dict[Check, tuple[Callable[[_Group, Amounts], list[Amounts]], Callable[[_Finding], str]]] = {
    "toxic_dose": (_Group.toxic_dose, _toxic_dose),
    "high_rate": (_Group.high_rate, _high_rate),
    "rise_after_dlts": (_Group.rise_after_dlts, _rise_after_dlts),
    "untested_step": (_Group.untested_step, _untested_step),
    "pending_outcomes": (_Group.pending_outcomes, _pending_outcomes),
}
_OF_A_SELECTION: tuple[Check, ...] = ("toxic_dose", "high_rate")


def _possible(design: "Design", places: Sequence[Place]) -> Iterator[Place]:
    """A randomised place stands for all that it could have been, so that an alert reveals no draw."""
    for place in places:
        if place.probabilities is None:
            yield place
        for index, chance in enumerate(place.probabilities or ()):
            if chance > 0:
                # Without drugs, the groups are the treatments.
                yield Place(index, group=place.group) if design.agents else Place(0, group=index)


def alerts_on(
    design: "Design", history: History, places: Sequence[Place], *, complete: bool = False
) -> list[Alert]:
    """The alerts on giving these doses next or, if the trial is `complete`, on declaring them."""
    possible = list(_possible(design, places))
    groups = [
        _Group(design, history, index, complete=complete) for index in sorted({p.group for p in possible})
    ]
    alerts = []
    for check in _OF_A_SELECTION if complete else _CHECKS:
        objections, wording = _CHECKS[check]
        findings = []
        for group in groups:
            doses = {group.dose_of(place) for place in possible if place.group == group.index}
            if failed := {dose: grounds for dose in doses if (grounds := objections(group, dose))}:
                findings.append(_Finding(group, sorted(failed), sorted(set().union(*failed.values()))))
        if findings:
            doses_seen = [found.public(dose) for found in findings for dose in found.grounds]
            alerts.append(Alert(check=check, text="; ".join(map(wording, findings)) + ".", doses=doses_seen))
    return alerts


def alerts_on_ruling(
    design: "Design", history: History, verdict: Verdict, selected: Sequence[Place]
) -> list[Alert]:
    complete = verdict.action == "complete"
    return alerts_on(design, history, selected if complete else verdict.next, complete=complete)
