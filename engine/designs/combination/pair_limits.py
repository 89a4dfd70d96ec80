"""Safety limits for designs in which each patient of a pair has a dose of their own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import floor, log10
from typing import TYPE_CHECKING, Any, cast

from engine.agents import Agent
from engine.caching import cached_property
from engine.designs.combination.continuous import point_of
from engine.grid import dose_label
from engine.patients import Patient
from engine.review import TIE, Review
from engine.rules.safety import Objection, overdose_objection
from engine.spec import unchecked_copy
from engine.wording import percent

if TYPE_CHECKING:
    from engine.designs.combination.paired import PairedDesign

Amounts = tuple[float, ...]


def round_down(agent: Agent, wanted: float) -> float:
    """To a dose or a step; a range without steps is still cut to a length that can be written down."""
    if agent.doses:
        return max((dose for dose in agent.doses if dose <= wanted * (1 + TIE)), default=agent.doses[0])
    low, high = agent.bounds
    if wanted >= high and agent.step is None:
        return high
    step = agent.step or 10.0 ** (floor(log10(high - low)) - 3)
    return min(max(unchecked_copy(agent, step=step).round_down(wanted), low), high)


def replaced(amounts: Amounts, agent: int, amount: float) -> Amounts:
    return (amount, amounts[1]) if agent == 0 else (amounts[0], amount)


def _lower_doses(agent: Agent, amount: float, retreat: float) -> Iterator[float]:
    low, high = agent.bounds
    while amount > low:
        below = [dose for dose in agent.doses or () if dose < amount]
        amount = below[-1] if below else round_down(agent, amount - retreat * (high - low))
        yield amount


class PairLimits:
    def __init__(self, review: Review[Any]) -> None:
        self._review, self._safety = review, review.design.safety
        self._design = cast("PairedDesign", review.design)

    @cached_property
    def _toxic_by_count(self) -> list[tuple[Amounts, Objection]]:
        limit, scores = self._safety.count_limit, defaultdict(list)
        if limit is None:
            return []
        for patient in self._review.history.patients:
            scores[patient.amounts].append(0.0 if patient.dlt is None else patient.burden)
        return [
            (amounts, limit.objection(dose_label(self._design.agents, amounts), sum(seen), len(seen)))
            for amounts, seen in sorted(scores.items())
            if limit.excludes(sum(seen), len(seen))
        ]

    def too_toxic(self, amounts: Amounts) -> Objection | None:
        """Why this dose is inadmissible, if it is."""
        for toxic, objection in self._toxic_by_count:
            if all(given >= bar * (1 - TIE) for given, bar in zip(amounts, toxic, strict=True)):
                return objection
        if (limit := self._safety.overdose) is None:
            return None
        assert limit.threshold is not None
        chance = self._review.fit.at(point_of(self._design.agents, amounts)).p_above(0, limit.threshold)
        exceeds = self._review.exceeds(chance, limit.probability)
        return (
            overdose_objection(limit, dose_label(self._design.agents, amounts), chance) if exceeds else None
        )

    def allowed(self, wanted: Amounts, anchor: Amounts, moving: int) -> Amounts:
        """The wanted dose, lowered as far as the limits need: in the moving drug first. `anchor` is the dose before."""
        for agent, drug in enumerate(self._design.agents):
            for ceiling, objection in self._ceilings(agent, anchor):
                if wanted[agent] > ceiling:
                    self._review.note(*objection)
                    wanted = replaced(
                        wanted, agent, ceiling if ceiling == anchor[agent] else round_down(drug, ceiling)
                    )
        objected = self.too_toxic(wanted) or self._skipping(wanted, anchor)
        if objected is None:
            return wanted
        self._review.note(*objected)
        for agent in (moving, 1 - moving):
            for amount in _lower_doses(self._design.agents[agent], wanted[agent], self._design.retreat_step):
                wanted = replaced(wanted, agent, amount)
                if not (self._skipping(wanted, anchor) or self.too_toxic(wanted)):
                    return wanted
        return wanted

    def _ceilings(self, agent: int, anchor: Amounts) -> Iterator[tuple[float, Objection]]:
        history, drug = self._review.history, self._design.agents[agent]
        # While a pair is open, the one before it is still the last whole cohort.
        recent = history.cohorts[-2 if history.open_places else -1 :]
        if self._safety.coherent and any(map(self._reached_target, recent)):
            text = f"The last cohort's toxicity rate reached the {percent(self._design.target)} target"
            yield anchor[agent], ("coherent", f"{text}, so neither drug goes above the last pair.")
        if (limit := self._safety.max_increase) is not None and history.patients:
            highest = max(patient.amounts[agent] for patient in history.patients)
            text = f"{drug.name} may rise at most {percent(limit)} above {drug.label(highest)}, its highest dose tried."
            yield highest * (1 + limit), ("max_increase", text)

    def _reached_target(self, cohort: Sequence[Patient]) -> bool:
        return sum(p.burden for p in cohort if p.dlt is not None) / len(cohort) >= self._design.target - TIE

    def _skipping(self, wanted: Amounts, anchor: Amounts) -> Objection | None:
        grid, history = self._design.grid, self._review.history
        if not (grid.discrete and self._safety.no_skipping and history.cohorts):
            return None
        bases = history.tried if self._safety.skip_from == "highest" else [grid.amounts.index(anchor)]
        cell = grid.amounts.index(wanted)
        if any(grid.rise(base, cell) <= 1 for base in bases):
            return None
        return "no_skipping", f"Going to {grid.labels[cell]} would skip a dose."
