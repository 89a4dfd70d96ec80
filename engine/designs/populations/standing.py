"""Where one group stands: which levels are ruled out, and how high it may go."""

from typing import TYPE_CHECKING, NamedTuple

from engine.caching import cached_property
from engine.designs.populations.fits import GroupsFit, Measured
from engine.designs.populations.guidelines import Route, still_needed
from engine.designs.populations.tallies import Tally
from engine.posterior.mcmc import Convergence
from engine.review import TIE, Review
from engine.rules.safety import Objection, screened_out
from engine.wording import percent

if TYPE_CHECKING:
    from engine.designs.populations.base import PopulationDesign

NOT_MEASURED = Measured((), ())


class Outlook(NamedTuple):
    """All that the rules read from a fit about one group. It is small enough to remember, as a fit is not."""

    toxicity: Measured
    too_toxic: Measured
    overdose: Measured
    convergence: Convergence | None
    active: Measured = NOT_MEASURED
    success: Measured = NOT_MEASURED


class Offer(NamedTuple):
    """The rule's level for a group's next patient, or None, and why."""

    cell: int | None
    reasons: list[Objection]


class Standing:
    def __init__(
        self,
        design: "PopulationDesign",
        review: Review[GroupsFit],
        tally: Tally,
        group: int,
        outlook: Outlook,
    ) -> None:
        self.design, self.review, self.tally, self.group, self.outlook = design, review, tally, group, outlook
        self.tried, self.last = tally.tried(group), tally.last[group]

    def exceeds(self, measured: Measured, cell: int, limit: float) -> bool:
        return self.review.exceeds(measured.values[cell], limit, measured.errors[cell])

    def is_under(self, measured: Measured, cell: int, limit: float) -> bool:
        return self.review.exceeds(limit, measured.values[cell], measured.errors[cell])

    def breaks_limit(self, cell: int) -> Objection | None:
        """The safety limits, which stand whatever the design's own test says."""
        safety, label = self.design.safety, self.design.grid.labels[cell]
        dlts, treated = self.tally.dlts[self.group][cell], self.tally.treated[self.group][cell]
        if safety.count_limit and safety.count_limit.excludes(dlts, treated):
            return safety.count_limit.objection(label, dlts, treated)
        limit = safety.overdose
        if limit and limit.threshold and self.exceeds(self.outlook.overdose, cell, limit.probability):
            chance = percent(self.outlook.overdose.values[cell])
            seen = f"{label} is excluded with a {chance} chance of a DLT rate over {percent(limit.threshold)}"
            return "overdose", f"{seen} (limit {percent(limit.probability)})."
        return None

    def too_toxic(self, cell: int) -> Objection | None:
        return self.breaks_limit(cell) or self.design.fails_toxicity_test(self, cell)

    @cached_property
    def toxic(self) -> tuple[int, list[Objection]]:
        """The lowest cell that is too toxic, which rules out all above it, and why; else the number of cells."""
        for cell in self.design.grid.cells:
            if objection := self.too_toxic(cell):
                return cell, [objection]
        return self.design.grid.size, []

    def remaining(self, cell: int) -> list[Route]:
        """What each way of meeting the guideline at this level still lacks."""
        known = [counts[cell] for counts in self.tally.known]
        own = known.pop(self.group)
        return [route.remaining(own, known) for route in self.design.routes]

    def guideline_met(self, cell: int) -> bool:
        return not all(map(any, self.remaining(cell)))

    def guideline_objection(self, cell: int) -> Objection:
        if not self.review.explains:
            return "guideline", ""
        needs = still_needed(self.remaining(cell))
        return "guideline", f"Going above {self.design.grid.labels[cell]} needs outcomes there: {needs}."

    @cached_property
    def ceiling(self) -> tuple[int, Objection]:
        """The highest cell within reach, whatever the model says, and what bars the next."""
        design, last = self.design, self.last
        if last is None:
            return 0, ("start", "A group starts at the lowest dose.")
        highest, labels, safety = self.tried[-1], design.grid.labels, design.safety
        if safety.coherent and last.dlt:
            return last.cell, ("coherent", "Its last patient had a DLT, so the dose does not go up.")
        if safety.skip_from == "current" and last.cell < highest:
            return last.cell + 1, ("no_skipping", f"It goes at most one level above {labels[last.cell]}.")
        if highest + 1 < design.grid.size:
            if not self.guideline_met(highest):
                return highest, self.guideline_objection(highest)
            (now,), (then,) = design.grid.amounts[highest : highest + 2]
            if safety.max_increase is not None and then > now * (1 + safety.max_increase) * (1 + TIE):
                rise = f"more than {percent(safety.max_increase)} above {labels[highest]}"
                return highest, ("max_increase", f"{labels[highest + 1]} is {rise}, its highest dose tried.")
        return highest + 1, (
            "no_skipping",
            f"Its highest dose tried is {labels[highest]}, and none is skipped.",
        )

    @property
    def reachable(self) -> range:
        """The cells that are within reach and not too toxic."""
        return range(min(self.toxic[0], self.ceiling[0] + 1))

    @property
    def what_bars_more(self) -> list[Objection]:
        """Why the reachable cells end where they do."""
        return self.toxic[1] if self.toxic[0] <= self.ceiling[0] + 1 else [self.ceiling[1]]

    def bars_selection(self, cell: int) -> Objection | None:
        if cell >= self.toxic[0]:
            return self.toxic[1][0]
        chances, errors = self.outlook.too_toxic
        return screened_out(self.review, self.design.grid.labels[cell], chances[cell], errors[cell])

    @property
    def selectable(self) -> list[int]:
        return [cell for cell in self.tried if not self.bars_selection(cell)]
