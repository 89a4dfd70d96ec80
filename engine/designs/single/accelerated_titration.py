"""Accelerated titration (Simon et al. 1997): single patients until toxicity appears, then 3+3."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from pydantic import Field

from engine.decision import Decision
from engine.designs.base import Family
from engine.designs.staged import THREE_PLUS_THREE, StagedDesign, Stages
from engine.figures import Figure, Table
from engine.history import History
from engine.patients import Outcome, Patient
from engine.review import Review, Verdict
from engine.rules.gates import wait_for
from engine.rules.safety import Limits
from engine.spec import Count, Flag
from engine.wording import counted

_MODERATE = 2


def _worst_grade(patient: Patient) -> int:
    return max((toxicity.grade for toxicity in patient.toxicities or ()), default=0)


def _moderate(history: History) -> int:
    return sum(_worst_grade(patient) >= _MODERATE for patient in history.patients)


class AcceleratedTitration(StagedDesign):
    name: ClassVar[str] = "Accelerated titration"
    family: ClassVar[Family] = "One agent, rule-based"
    summary: ClassVar[str] = (
        "One patient a level until toxicity appears, then 3+3; spares patients the lowest doses."
    )

    type: Literal["accelerated_titration"] = "accelerated_titration"
    step: Count = Field(
        1, title="Levels gained at a time", description="While patients are treated singly.", le=5
    )
    grade2_limit: Count = Field(
        2,
        title="Patients with grade 2 or worse that end the acceleration",
        description="Any DLT ends it too.",
    )
    intra_patient: Flag = Field(
        False,
        title="Escalate within a patient",
        description="Flag patients whose worst grade is 0 or 1 as able to go up a level in their next cycle.",
    )

    @property
    def stages(self) -> Stages:
        return THREE_PLUS_THREE

    @property
    def steps_over_levels(self) -> bool:
        return self.step > 1

    @property
    def outcomes(self) -> frozenset[Outcome]:
        return super().outcomes | {"toxicities"}

    def _why_slowed(self, history: History) -> str | None:
        if any(history.dlts):
            return "a DLT has been seen"
        if _moderate(history) >= self.grade2_limit:
            return f"a toxicity of grade 2 or worse has been seen in {counted(_moderate(history), 'patient')}"
        at_top = history.treated[-1] if history.cohorts else self.start_cell == self.grid.size - 1
        return "the top level has been reached" if at_top else None

    def propose(self, review: Review[Any], limits: Limits) -> int:
        history, current = review.history, review.history.current
        if why := self._why_slowed(history):
            review.note("acceleration", f"The 3+3 rule applies, since {why}.")
            return super().propose(review, limits)
        moderate = counted(_moderate(history), "patient") if _moderate(history) else "no patient"
        review.note(
            "acceleration",
            f"There has been no DLT, and {moderate} with a toxicity of grade 2 or worse (acceleration ends at "
            f"{self.grade2_limit}), which calls for one patient, at most {counted(self.step, 'level')} up.",
        )
        reach = range(current + 1, min(current + self.step + 1, self.grid.size))
        return Limits(review, may_skip=True).choose(max, reach)

    def judge_stage(self, review: Review[Any]) -> Verdict:
        history = review.history
        if self._why_slowed(history):
            return super().judge_stage(review)
        if not history.cohorts:
            return self.start(review, 1)
        if awaited := self.awaited(history, history.current):
            return wait_for(review, awaited)
        cell = self.recommend(review)
        return self.completion(review, cell) or self.treat(review, cell, 1)

    def _may_go_up(self, review: Review[Any], patient: Patient) -> bool:
        graded = patient.dlt is False and patient.toxicities is not None
        above = patient.cell + 1
        return (
            graded
            and _worst_grade(patient) < _MODERATE
            and above < min(review.excluded, default=self.grid.size)
        )

    def details(self, review: Review[Any]) -> dict[str, Any]:
        details = super().details(review) | {"accelerating": self._why_slowed(review.history) is None}
        if self.intra_patient:
            details["may_go_up"] = [self._may_go_up(review, patient) for patient in review.history.patients]
        return details

    def figures(self, history: History, decision: Decision) -> list[Figure]:
        flags = zip(history.patients, decision.details.get("may_go_up", ()), strict=False)
        labels = self.grid.labels
        rows = [
            [p.id or f"Patient {number}", labels[p.cell], str(_worst_grade(p)), labels[p.cell + 1]]
            for number, (p, flagged) in enumerate(flags, 1)
            if flagged
        ]
        flagged = Table(
            "Patients who may go up next cycle",
            "Only first cycles count toward the trial's dose decisions.",
            ["Patient", "First-cycle dose", "Worst grade", "May receive"],
            rows,
        )
        moderate = f"{counted(self.grade2_limit, 'patient')} with grade 2 or worse"
        single = Table(
            "Decision table while accelerating",
            "One patient a level. Acceleration also ends at the top level.",
            ["Seen so far", "Decision"],
            [
                [f"No DLT; fewer than {moderate}", f"Go up {counted(self.step, 'level')}"],
                [f"A DLT, or {moderate}", "Fill this level to 3, then follow 3+3"],
            ],
        )
        chart, *tables = super().figures(history, decision)
        return [chart, *([flagged] if rows else []), single, *tables]

    def describe_method(self) -> Iterator[str]:
        within = (
            " A patient whose worst first-cycle grade is 0 or 1 may go up a level in the next cycle; first cycles "
            "alone decide the trial's doses."
        )
        yield (
            f"Patients are first treated singly, going up {counted(self.step, 'level')} at a time, until the first "
            f"DLT, {counted(self.grade2_limit, 'patient')} with a toxicity of grade 2 or worse, or the top level. "
            f"That level is then filled to three patients and the 3+3 rule takes over."
            f"{within if self.intra_patient else ''}"
        )
        yield from super().describe_method()
