"""The shared rules for one agent on a continuous range, where a dose is an amount and not a level."""

from collections import defaultdict
from math import floor, log10
from typing import TYPE_CHECKING

from engine.agents import Agent
from engine.caching import cached_property
from engine.decision import DoseSummary
from engine.designs.single.ewoc_model import EwocFit, round_quantile
from engine.grid import move_between
from engine.history import History
from engine.patients import Patient
from engine.review import Place, Review, Verdict
from engine.rules.gates import finish, safety_gate, sample_size_gate, wait_for
from engine.rules.safety import Objection, incoherence, overdose_objection, screened_out, steep_rise
from engine.rules.stopping import PatientsAtDose
from engine.spec import unchecked_copy
from engine.wording import percent

if TYPE_CHECKING:
    from engine.designs.single.ewoc import Ewoc

_LANDMARKS = 5


def stepped(agent: Agent) -> Agent:
    """Without a step of its own, a range is cut finely enough to lose nothing and still be readable."""
    low, high = agent.bounds
    return agent if agent.step else unchecked_copy(agent, step=10.0 ** (floor(log10(high - low)) - 4))


def shown_doses(agent: Agent, history: History) -> list[float]:
    """Every dose given, and a few spread over the range."""
    low, high = agent.bounds
    spread = {agent.round_down(low + (high - low) * i / _LANDMARKS) for i in range(1, _LANDMARKS)}
    return sorted({low, high} | spread | {patient.amounts[0] for patient in history.patients})


class RangeRules:
    def __init__(self, design: "Ewoc", review: Review[EwocFit]) -> None:
        self.design, self.review, self.history = design, review, review.history
        self.agent, self.lowest = design.stepped_agent, design.agents[0].bounds[0]
        assert self.agent.step is not None
        self.step = self.agent.step

    @cached_property
    def given(self) -> dict[float, list[Patient]]:
        groups = defaultdict(list)
        for patient in self.history.patients:
            groups[patient.amounts[0]].append(patient)
        return dict(sorted(groups.items()))

    def _near_lowest(self) -> dict[float, list[Patient]]:
        """Without a step, doses creep toward the lowest and never repeat, so those close to it count there."""
        low, high = self.agent.bounds
        if self.design.agents[0].step:
            return {}
        reach = low + self.design.near_lowest * (high - low)
        return {low: [p for p in self.history.patients if p.amounts[0] <= reach]}

    @cached_property
    def _too_many_dlts(self) -> tuple[float, Objection] | None:
        """The lowest dose that its own counts rule out."""
        limit = self.design.safety.count_limit
        for dose, patients in sorted((self.given | self._near_lowest()).items()):
            events = sum(p.burden for p in patients if p.dlt is not None)
            if limit and limit.excludes(events, len(patients)):
                return dose, limit.objection(self.agent.label(dose), events, len(patients))
        return None

    def objection(self, dose: float) -> Objection | None:
        """Why the dose is inadmissible, if it is."""
        if self._too_many_dlts and dose >= self._too_many_dlts[0]:
            return self._too_many_dlts[1]
        limit = self.design.safety.overdose
        if limit is None or limit.threshold is None:
            return None
        chance = self.review.fit.p_above_at(dose, limit.threshold)
        # On a fine range some dose always sits at the limit, and a step either way is no close call.
        error = None if self.design.agents[0].step or dose == self.lowest else 0.0
        exceeds = self.review.exceeds(chance, limit.probability, error)
        return overdose_objection(limit, self.agent.label(dose), chance) if exceeds else None

    def _admissible_up_to(self, dose: float) -> float:
        if self._too_many_dlts and dose >= self._too_many_dlts[0] and not self.design.agents[0].step:
            # A hair below a dose that proved too toxic is no safer.
            dose = max((d for d in self.given if d < self._too_many_dlts[0]), default=self.lowest)
        if not self.objection(dose):
            return dose
        safe, unsafe = 0, floor((dose - self.lowest) / self.step) + 1
        while unsafe - safe > 1:
            middle = (safe + unsafe) // 2
            barred = self.objection(self.agent.round_down(self.lowest + middle * self.step))
            safe, unsafe = (safe, middle) if barred else (middle, unsafe)
        return self.agent.round_down(self.lowest + safe * self.step)

    def _rounded(self, share: float) -> float:
        below = self.agent.round_down(self.review.fit.inner_quantile(share))
        if not self.design.agents[0].step:
            return below
        near = sorted({self.agent.round_down(below + steps * self.step) for steps in (-1, 0, 1, 2)})
        return near[round_quantile(self.review, near, share, self.design.tolerances)]

    def _held_back(self, dose: float, current: float) -> float:
        design, review = self.design, self.review
        held = [*incoherence(review)] if design.safety.coherent else []
        held += design.too_few_outcomes(self.given[current], self.agent.label(current))
        for objection in held:
            review.note(*objection)
        highest, limit = max(self.given), design.safety.max_increase
        if held:
            return current
        if limit is not None and (steep := steep_rise(self.agent, dose, highest, limit)):
            review.note(*steep)
            return max(self.agent.round_down(highest * (1 + limit)), current)
        return dose

    def _within_limits(self, dose: float) -> float:
        if objection := self.objection(dose):
            self.review.note(*objection)
            return self._admissible_up_to(dose)
        return dose

    def recommend(self) -> float:
        current, alpha = self.history.last_cohort[-1].amounts[0], self.design.next_alpha(self.history)
        dose = self._rounded(alpha)
        chance = percent(self.review.fit.inner_cdf(dose))
        self.review.note(
            "model",
            f"The model points to {self.agent.label(dose)}: the chance that it is above the MTD is {chance}, "
            f"against a feasibility bound of {percent(alpha)}.",
        )
        return self._within_limits(self._held_back(dose, current) if dose > current else dose)

    def _treat(self, dose: float, patients: int) -> Verdict:
        last = self.history.last_cohort
        place = Place(0, min(patients, self.design.places_left(self.history)), amounts=(dose,))
        return Verdict(move_between(last[-1].amounts, (dose,)) if last else "start", [place])

    def _continue_cohort(self) -> Verdict:
        design, review, current = self.design, self.review, self.history.last_cohort[-1].amounts[0]
        at_best = RangeRules(design, review.supposing(self.history.at_best()))
        hoped = self.lowest if at_best.objection(self.lowest) else at_best.recommend()
        if hoped < current:
            review.note("open_cohort", "The dose must go down even if the rest of this cohort has no DLT.")
            return self._treat(self._within_limits(min(hoped, self.recommend())), design.cohort_size)
        if (dose := self._within_limits(current)) != current:
            return self._treat(dose, design.cohort_size)
        design.note_open_cohort(review, self.agent.label(current))
        return self._treat(current, self.history.open_places)

    def judge(self) -> Verdict:
        design, review, history = self.design, self.review, self.history
        if verdict := safety_gate(review) or sample_size_gate(review):
            return verdict
        if not history.cohorts:
            review.note("start", f"The design starts at {self.agent.label(self.lowest)}.")
            return self._treat(self.lowest, design.cohort_size)
        if history.open_places:
            return self._continue_cohort()
        if design.waits_for_outcomes and (pending := [p for p in history.last_cohort if p.dlt is None]):
            return wait_for(review, pending)
        dose = self.recommend()
        rules = [rule for rule in design.stopping if isinstance(rule, PatientsAtDose)]
        verdicts = (rule.verdict(self.agent.label(dose), len(self.given.get(dose, ()))) for rule in rules)
        fired = sorted(filter(None, verdicts))
        for text in fired:
            review.note("patients_at_dose", text)
        return finish(review) if fired else self._treat(dose, design.cohort_size)

    def _screened(self, dose: float) -> Objection | None:
        # Without a step, a hair either way is no close call.
        error = None if self.design.agents[0].step else 0.0
        return screened_out(self.review, self.agent.label(dose), self.review.fit.inner_cdf(dose), error)

    def select(self) -> list[Place]:
        if not self.history.known(0) or self.objection(self.lowest):
            return []
        dose, screen = self._rounded(self.design.selection_quantile), self.design.safety.selection_screen
        if screen and self._screened(dose):
            dose = self.agent.round_down(self.review.fit.inner_quantile(screen))
        return [Place(0, amounts=(self._admissible_up_to(dose),))]

    def left_out(self) -> list[tuple[Place, Objection]]:
        dose = self._rounded(self.design.selection_quantile)
        why = self.objection(dose) or self._screened(dose)
        return [(Place(0, amounts=(dose,)), why)] if why else []

    def summarise(self) -> list[DoseSummary]:
        fit = self.review.fit
        return [
            DoseSummary(
                level=None,
                dose=dose,
                n=len(patients := self.given.get(dose, [])),
                dlts=sum(bool(p.dlt) for p in patients),
                pending=sum(p.dlt is None for p in patients),
                admissible=self.objection(dose) is None,
                tox=fit.summary(cell, self.design.target),
            )
            for cell, dose in enumerate(fit.positions.tolist())
        ]
