"""The course that every toxicity design on discrete doses follows. A design supplies `fit` and `propose`."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any, ClassVar

from pydantic import Field

from engine.caching import cached_property
from engine.decision import Decision, DoseSummary, RateSummary
from engine.designs.base import Design
from engine.designs.plots import dose_toxicity_chart, pending_weights_table
from engine.errors import InputError
from engine.figures import Figure
from engine.history import History
from engine.patients import Outcome, Patient
from engine.posterior.fit import RateFit
from engine.posterior.likelihood import Evidence
from engine.review import TIE, Place, Review, Verdict
from engine.rules.gates import completion_gate, safety_gate, safety_stops, sample_size_gate, wait_for
from engine.rules.late_onset import LateOnset, toxicity_evidence
from engine.rules.safety import Limits, Objection, screened_cell, steep_rise, too_toxic
from engine.rules.stopping import Converged, NoGain
from engine.wording import counted, percent


class ToxicityDesign(Design):
    """Any rule on DLTs at fixed doses."""

    # True where the design's own rules read only the counts at each dose and the last cohort's outcomes.
    counts_suffice: ClassVar[bool] = False

    @abstractmethod
    def propose(self, review: Review[Any], limits: Limits) -> int:
        """The next cell after a full cohort, reached through `limits.choose` or `limits.step`."""

    def pick(self, review: Review[Any], cells: Sequence[int]) -> int | None:
        """The design's final choice among the selectable cells."""
        return review.closest(cells, review.fit.estimates)

    def exclusions(self, review: Review[RateFit]) -> dict[int, Objection]:
        return too_toxic(review)

    def judge(self, review: Review[RateFit]) -> Verdict:
        history = review.history
        if verdict := safety_gate(review) or sample_size_gate(review):
            self._report_completion_rules(review, verdict)
            return verdict
        if not history.cohorts:
            return self.start(review, self.cohort_size)
        if history.open_places:
            return self._continue_cohort(review)
        if self.waits_for_outcomes and (pending := [p for p in history.last_cohort if p.dlt is None]):
            return wait_for(review, pending)
        cell = self.recommend(review)
        return self.completion(review, cell) or self.treat(review, cell, self.cohort_size)

    def completion(self, review: Review[RateFit], cell: int) -> Verdict | None:
        return completion_gate(review, cell, self._recommend_if_safe)

    def _report_completion_rules(self, review: Review[RateFit], verdict: Verdict) -> None:
        """Every rule that fires is reported, even when the trial ends for another reason."""
        history = review.history
        if verdict.action == "wait" or not self.completion_rules:
            return
        if (
            history.cohorts
            and not history.open_places
            and not any(history.pending)
            and 0 not in review.excluded
        ):
            aside = review.supposing(history)
            aside.fit = review.fit
            self.completion(review, self.recommend(aside))

    @property
    def waits_for_outcomes(self) -> bool:
        return True

    def recommend(self, review: Review[RateFit]) -> int:
        return self.propose(review, Limits(review))

    def _recommend_if_safe(self, review: Review[RateFit]) -> int | None:
        return None if safety_stops(review) else self.recommend(review.supposing(review.history))

    def start(self, review: Review[RateFit], patients: int) -> Verdict:
        cell = self.grid.highest_not_above(self.start_cell, set(self.grid.cells) - review.excluded.keys())
        assert cell is not None
        review.note("start", f"The design starts at {self.grid.labels[self.start_cell]}.")
        if cell != self.start_cell:
            review.note(*review.excluded[self.start_cell])
        return Verdict("start", [Place(cell, min(patients, self.places_left(review.history)))])

    def treat(self, review: Review[RateFit], cell: int, patients: int) -> Verdict:
        history = review.history
        return Verdict(
            self.grid.move(history.current, cell), [Place(cell, min(patients, self.places_left(history)))]
        )

    def goes_down(self, review: Review[RateFit], cell: int) -> bool:
        current = review.history.current
        move = self.grid.move(current, cell)
        if move == "switch":
            return review.fit.estimates[cell] < review.fit.estimates[current]
        return move == "deescalate"

    def _continue_cohort(self, review: Review[RateFit]) -> Verdict:
        history, current = review.history, review.history.current
        at_best = review.supposing(history.at_best())
        hoped = 0 if 0 in at_best.excluded else self.recommend(at_best)
        if self.goes_down(at_best, hoped):
            # The data in hand choose how far, since they are what the page shows.
            now = review.supposing(history)
            cell = self.recommend(now)
            if not self.goes_down(now, cell):
                now = review.supposing(history)
                cell = Limits(now).step(hoped)
            if cell != current:
                must = "change" if self.grid.move(current, cell) == "switch" else "go down"
                review.note(
                    "open_cohort", f"The dose must {must} even if the rest of this cohort has no DLT."
                )
            review.reasons += now.reasons
        else:
            cell = Limits(review).step(current)
        if cell != current:
            return self.treat(review, cell, self.cohort_size)
        self.note_open_cohort(review, self.grid.labels[current])
        return self.treat(review, current, history.open_places)

    def note_open_cohort(self, review: Review[Any], label: str) -> None:
        filled = f"{len(review.history.last_cohort)} of its {counted(self.cohort_size, 'evaluable patient')}"
        review.note("open_cohort", f"The cohort at {label} has {filled}.")

    def _bars_selection(self, review: Review[RateFit], cell: int) -> Objection | None:
        return review.excluded.get(cell) or screened_cell(review, cell)

    def selectable(self, review: Review[RateFit]) -> list[int]:
        return [cell for cell in review.history.tried if not self._bars_selection(review, cell)]

    def left_out(self, review: Review[RateFit]) -> list[tuple[Place, Objection]]:
        return [(Place(c), why) for c in review.history.tried if (why := self._bars_selection(review, c))]

    def select(self, review: Review[RateFit]) -> list[Place]:
        cells = self.selectable(review)
        chosen = self.pick(review, cells) if cells else None
        return [] if chosen is None else [Place(chosen)]

    @cached_property
    def _decides_on_counts(self) -> bool:
        looks_back = any(isinstance(rule, Converged | NoGain) for rule in self.stopping)
        return self.counts_suffice and not looks_back and "toxicities" not in self.outcomes

    def sufficient_statistics(self, history: History) -> Hashable | None:
        if not (self._decides_on_counts and history.cohorts):
            return None
        last, pending = history.cohorts[-1], tuple(history.pending) if any(history.pending) else None
        # A numbered cohort may have had several doses.
        if last[0].cohort is not None or (pending and not self.waits_for_outcomes):
            return None
        outcomes = [patient.dlt for patient in last]
        return pending, last[0].cell, history.open_places, *history.treated, *history.dlts, *outcomes

    def rate_summaries(self, review: Review[RateFit]) -> list[RateSummary]:
        return [review.fit.summary(cell, self.target, self.target_interval) for cell in self.grid.cells]

    def summarise(self, review: Review[RateFit]) -> list[DoseSummary]:
        history = review.history
        return [
            DoseSummary(
                **self.public_dose(Place(cell)),
                n=history.treated[cell],
                dlts=history.dlts[cell],
                pending=history.pending[cell],
                admissible=cell not in review.excluded,
                tox=tox,
            )
            for cell, tox in enumerate(self.rate_summaries(review))
        ]

    def figures(self, history: History, decision: Decision) -> list[Figure]:
        return [dose_toxicity_chart(self, decision), *pending_weights_table(self, history, decision)]

    def warnings(self) -> list[str]:
        found, limit = super().warnings(), self.safety.max_increase
        if limit is not None:
            found += [
                f"{agent.label(higher)} is more than {percent(limit)} above {agent.label(lower)}, so the largest "
                "relative rise bars the step to it."
                for agent in self.agents
                for lower, higher in pairwise(agent.doses or ())
                if steep_rise(agent, higher, lower, limit)
            ]
        if self.safety.overdose and (
            objection := Review[Any](self, self.history()).excluded.get(self.start_cell)
        ):
            found.append(f"The prior alone rules out the starting dose. {objection[1]}")
        return found


class LateOnsetDesign(ToxicityDesign):
    """A toxicity design that can go on treating while outcomes are pending."""

    late_onset: LateOnset | None = Field(
        None,
        title="Late-onset toxicity",
        description="Keep enrolling while outcomes are pending, counting each patient by their follow-up.",
    )

    @property
    def waits_for_outcomes(self) -> bool:
        return self.late_onset is None

    @property
    def goes_on_while_pending(self) -> bool:
        return self.late_onset is not None

    @property
    def outcomes(self) -> frozenset[Outcome]:
        return super().outcomes | {"dlt_timing"} if self.late_onset else super().outcomes

    def admit(self, patient: Patient) -> Patient:
        needs_day = self.late_onset is not None and self.late_onset.needs_dlt_days
        if needs_day and patient.evaluable and patient.dlt and patient.dlt_day is None:
            raise InputError("dlt_day", "This design models when DLTs come; give the day.")
        return super().admit(patient)

    def evidence(self, history: History) -> Evidence:
        return toxicity_evidence(history, self.late_onset, self.dlt_window_days)

    def recommend(self, review: Review[RateFit]) -> int:
        cell, history = super().recommend(review), review.history
        current = history.current
        if not (self.late_onset and self.late_onset.min_complete and history.pending[current]):
            return cell
        if cell == current or self.goes_down(review, cell):
            return cell
        held = self.too_few_outcomes(
            [p for p in history.patients if p.cell == current], self.grid.labels[current]
        )
        for objection in held:
            review.note(*objection)
        return Limits(review).step(current) if held else cell

    def too_few_outcomes(self, at_dose: Sequence[Patient], label: str) -> list[Objection]:
        known = sum(patient.dlt is not None for patient in at_dose)
        if self.late_onset is None or known >= self.late_onset.min_complete * len(at_dose) - TIE:
            return []
        text = (
            f"An outcome is known for {known or 'none'} of the {counted(len(at_dose), 'patient')} at {label}; "
            f"going up needs {percent(self.late_onset.min_complete)}."
        )
        return [("min_complete", text)]

    def details(self, review: Review[Any]) -> dict[str, Any]:
        if self.late_onset is None:
            return {}
        return {"weights": self.late_onset.weigh(review.history, self.dlt_window_days)}

    def describe_follow_up(self) -> Iterator[str]:
        if self.late_onset:
            yield (
                f"Enrolment goes on while outcomes are pending: such a patient counts with a "
                f"{self.late_onset.weights.replace('cheung_thall', 'Cheung-Thall')} weight that grows with "
                f"follow-up. The dose does not go up until {percent(self.late_onset.min_complete)} of the "
                "patients at the current dose have an outcome."
            )
