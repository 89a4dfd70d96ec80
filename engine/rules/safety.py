"""Safety limits: which doses are inadmissible, and which are out of reach for the next cohort."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

from pydantic import Field, field_validator

from engine.agents import Agent
from engine.caching import cached_property
from engine.posterior.counts import beta_p_above
from engine.posterior.fit import RateFit
from engine.review import TIE, Review
from engine.spec import Count, Flag, Positive, Probability, Spec
from engine.wording import counted, percent

# A rule's name, and its verdict in a sentence.
Objection = tuple[str, str]


class Overdose(Spec):
    threshold: Probability | None = Field(
        None, title="Too high a DLT rate", description="Left blank, the design's own upper limit."
    )
    probability: Probability = Field(0.25, title="Greatest accepted chance of exceeding it")


class CountLimit(Spec):
    threshold: Probability | None = Field(
        None, title="Too high a DLT rate", description="Left blank, the target."
    )
    probability: Probability = Field(0.95, title="Greatest accepted chance of exceeding it")
    min_patients: Count = Field(3, title="Patients needed at the dose")

    def chance(self, events: float, patients: int) -> float:
        assert self.threshold is not None
        return beta_p_above(events, patients, self.threshold)

    def excludes(self, events: float, patients: int) -> bool:
        return patients >= self.min_patients and self.chance(events, patients) > self.probability + TIE

    def objection(self, label: str, events: float, patients: int) -> Objection:
        assert self.threshold is not None
        seen = counted(events, "DLT") if events == int(events) else f"a summed score of {events:.2f}"
        return "count_limit", (
            f"{label} is too toxic: with {seen} in {counted(patients, 'patient')}, the chance that its rate "
            f"exceeds {percent(self.threshold)} is {percent(self.chance(events, patients))} "
            f"(limit {percent(self.probability)})."
        )


class Safety(Spec):
    no_skipping: Flag = Field(True, title="No skipping", description="Go up at most one level at a time.")
    skip_from: Literal["highest", "current"] = Field(
        "highest", title="Count that level from", description="The highest dose tried, or the current one."
    )
    coherent: Flag = Field(
        False,
        title="No rise after a toxic cohort",
        description="Do not go up when the last cohort's DLT rate reached the target.",
    )
    max_increase: Positive | None = Field(
        None, title="Largest relative rise", description="Over the highest dose tried; 1 is a doubling."
    )
    selection_screen: Probability | None = Field(
        0.9,
        title="Screen on selection",
        description="A dose is not selected when the model's chance that it exceeds the target is above this.",
    )
    overdose: Overdose | None = Field(
        None, title="Overdose control", description="Exclude a dose that the model finds likely too toxic."
    )
    count_limit: CountLimit | None = Field(
        None, title="Limit on observed DLTs", description="Exclude a dose on its own counts, without a model."
    )

    @field_validator("no_skipping", "coherent", mode="before")
    @classmethod
    def _null_is_off(cls, given: object) -> object:
        return False if given is None else given

    @field_validator("max_increase", "overdose", "count_limit", "selection_screen", mode="before")
    @classmethod
    def _false_is_off(cls, given: object) -> object:
        """TOML has no null."""
        return None if given is False else given

    def describe(self) -> Iterator[str]:
        if self.no_skipping:
            base = "highest dose tried" if self.skip_from == "highest" else "current dose"
            yield f"The next dose is at most one level above the {base}."
        if self.coherent:
            yield "The dose does not go up after a cohort whose DLT rate reached the target."
        if self.max_increase is not None:
            yield f"The next dose is at most {percent(self.max_increase)} above the highest tried."
        if (limit := self.overdose) and limit.threshold:
            yield (
                f"A dose, and all above it, is excluded while the chance that its DLT rate exceeds "
                f"{percent(limit.threshold)} is above {percent(limit.probability)}."
            )
        if (count := self.count_limit) and count.threshold:
            yield (
                f"A dose given to at least {counted(count.min_patients, 'patient')}, and all above it, is "
                f"excluded if its own counts under a uniform prior give more than a "
                f"{percent(count.probability)} chance that its DLT rate exceeds {percent(count.threshold)}."
            )


def too_toxic(review: Review[RateFit]) -> dict[int, Objection]:
    """The cells that `count_limit` or `overdose` rules out, and every cell at least as high."""
    grid, history, safety = review.design.grid, review.history, review.design.safety
    excluded: dict[int, Objection] = {}
    if safety.count_limit is None and safety.overdose is None:
        return excluded
    for cell in grid.cells:
        events, treated = history.burden[cell], history.treated[cell]
        if cell in excluded or not (treated or safety.overdose):
            continue
        if safety.count_limit and safety.count_limit.excludes(events, treated):
            objection = safety.count_limit.objection(grid.labels[cell], events, treated)
        elif overdose := _overdose(review, cell):
            objection = overdose
        else:
            continue
        excluded |= {c: objection for c in grid.cells if grid.at_least(c, cell) and c not in excluded}
    return excluded


def _overdose(review: Review[RateFit], cell: int) -> Objection | None:
    limit = review.design.safety.overdose
    # Without a model, a dose that has no outcomes has nothing against it.
    if limit is None or not (review.fit.modelled or review.history.known(cell)):
        return None
    assert limit.threshold is not None
    chance = review.fit.p_above(cell, limit.threshold)
    exceeds = review.exceeds(chance, limit.probability)
    return overdose_objection(limit, review.design.grid.labels[cell], chance) if exceeds else None


def overdose_objection(limit: Overdose, label: str, chance: float) -> Objection:
    assert limit.threshold is not None
    return "overdose", (
        f"{label} is excluded: the chance that its DLT rate exceeds "
        f"{percent(limit.threshold)} is {percent(chance)} (limit {percent(limit.probability)})."
    )


def screened_out(
    review: Review[Any], label: str, chance: float, error: float | None = None
) -> Objection | None:
    """Why a dose with this chance of exceeding the target is not selected, if it is not."""
    design, limit = review.design, review.design.safety.selection_screen
    if limit is None or not review.exceeds(chance, limit, error):
        return None
    return "selection_screen", (
        f"{label} is screened out: the chance that it exceeds the {percent(design.target)} target is "
        f"{percent(chance)} (limit {percent(limit)})."
    )


def screened_cell(review: Review[RateFit], cell: int) -> Objection | None:
    design = review.design
    if not review.fit.modelled:
        return None
    return screened_out(review, design.grid.labels[cell], review.fit.p_above(cell, design.target))


class Limits:
    """What the next cohort may be given. Each limit restricts the same set, so their order cannot matter.

    Needs a current dose, and the lowest dose admissible. A design's own start-up passes `may_skip`.
    """

    def __init__(self, review: Review[RateFit], *, may_skip: bool = False) -> None:
        self._review, self._may_skip = review, may_skip
        self._grid, self._safety = review.design.grid, review.design.safety
        self._current = review.history.current

    def objections(self, cell: int) -> Iterator[Objection]:
        if cell in self._review.excluded:
            yield self._review.excluded[cell]
        if self._grid.rise(self._current, cell):
            if self._skips(cell):
                yield self._skipping(cell)
            yield from self._incoherent
            yield from self._steep_rise(cell)

    def allows(self, cell: int) -> bool:
        if cell in self._review.excluded:
            return False
        if not self._grid.rise(self._current, cell):
            return True
        return not (self._skips(cell) or self._incoherent or any(self._steep_rise(cell)))

    def choose(self, chooser: Callable[[Sequence[int]], int], cells: Sequence[int]) -> int:
        """The chooser's pick among the allowed cells, saying what barred its first choice."""
        wanted = chooser(cells)
        if self.allows(wanted):
            return wanted
        barred = self.step(wanted)
        allowed = [cell for cell in cells if self.allows(cell)]
        return chooser(allowed) if allowed else barred

    def step(self, wanted: int) -> int:
        """A move to one cell: if it is barred, stay, or fall to the highest admissible dose below."""
        if self.allows(wanted):
            return wanted
        for objection in self.objections(wanted):
            self._review.note(*objection)
        excluded = self._review.excluded
        if self._current not in excluded:
            return self._current
        self._review.note(*excluded[self._current])
        fallback = self._grid.highest_not_above(self._current, set(self._grid.cells) - excluded.keys())
        assert fallback is not None
        return fallback

    def _skips(self, cell: int) -> bool:
        rise = self._grid.rise
        if not self._safety.no_skipping or self._may_skip or rise(self._current, cell) == 1:
            return False
        if self._safety.skip_from == "current":
            return True
        return all(rise(tried, cell) > 1 for tried in self._review.history.tried)

    def _skipping(self, cell: int) -> Objection:
        label = self._grid.labels[cell]
        if self._safety.skip_from == "current":
            return (
                "no_skipping",
                f"{label} is more than one level above the current dose, and none is skipped.",
            )
        return "no_skipping", f"Going to {label} would skip an untried dose."

    @cached_property
    def _incoherent(self) -> list[Objection]:
        return [*incoherence(self._review)] if self._safety.coherent else []

    def _steep_rise(self, cell: int) -> Iterator[Objection]:
        limit = self._safety.max_increase
        if limit is None:
            return
        for index, agent in enumerate(self._grid.agents):
            highest = max(self._grid.amounts[tried][index] for tried in self._review.history.tried)
            if objection := steep_rise(agent, self._grid.amounts[cell][index], highest, limit):
                yield objection


def steep_rise(agent: Agent, wanted: float, highest: float, limit: float) -> Objection | None:
    if wanted <= highest * (1 + limit) * (1 + TIE):
        return None
    text = f"{agent.label(wanted)} is more than {percent(limit)} above {agent.label(highest)}"
    return "max_increase", f"{text}, the highest dose of {agent.name} tried."


def incoherence(review: Review[RateFit]) -> Iterator[Objection]:
    cohort, target = review.history.last_cohort, review.design.target
    rate = sum(patient.burden for patient in cohort if patient.dlt is not None) / len(cohort)
    if rate >= target - TIE:
        seen = f"The last cohort's toxicity rate, {percent(rate)}, reached the {percent(target)} target"
        yield "coherent", f"{seen}, so the dose does not go up."
