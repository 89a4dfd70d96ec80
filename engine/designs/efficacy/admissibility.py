"""Which doses pass a design's toxicity and efficacy tests."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from engine.designs.efficacy.arm import Arm
from engine.designs.efficacy.base import EfficacyDesign
from engine.designs.efficacy.fits import PairedFit
from engine.history import History
from engine.limits import Objection
from engine.review import Place, Review
from engine.spec import Count
from engine.wording import counted, percent


class ScreenedDesign(EfficacyDesign[PairedFit]):
    passes_at_efficacy_cutoff: ClassVar[bool] = False

    outcomes_before_stop: Count = Field(
        3,
        title="DLT outcomes needed before a stop",
        description="Until then the design's own tests cannot stop the trial; the safety limits can.",
    )

    def too_early_to_stop(self, history: History) -> bool:
        return len(history.patients) - sum(history.pending) < self.outcomes_before_stop

    @property
    @abstractmethod
    def toxicity_cutoff(self) -> float:
        """A dose fails when the chance that its DLT rate exceeds the limit is this or more."""

    @property
    @abstractmethod
    def efficacy_cutoff(self) -> float:
        """The chance of a high enough response rate that a dose needs."""

    @abstractmethod
    def tests_efficacy(self, arm: Arm, cell: int) -> bool:
        """Whether the efficacy test applies to this cell for the next cohort. It always does in selection."""

    @abstractmethod
    def pick(self, arm: Arm, cells: Sequence[int]) -> int | None:
        """The design's final choice among the tried cells that pass both tests."""

    def lowest_candidate(self, history: History) -> int:
        return 0

    def arms(self, review: Review[PairedFit]) -> list[Arm]:
        return [Arm(review, group) for group in range(len(self.group_names) or 1)]

    def fails_toxicity(self, review: Review[PairedFit], cell: int) -> bool:
        return not review.exceeds(self.toxicity_cutoff, review.fit.p_above(cell, self.target))

    def passes_efficacy(self, arm: Arm, cell: int) -> bool:
        chance, cutoff = arm.efficacy.p_above(cell, self.min_efficacy), self.efficacy_cutoff
        if self.passes_at_efficacy_cutoff:
            return not cutoff or not arm.exceeds(cutoff, chance, arm.efficacy.error)
        return arm.exceeds(chance, cutoff, arm.efficacy.error)

    def toxic_cells(self, review: Review[PairedFit]) -> dict[int, Objection]:
        """The cells that fail the design's toxicity test, and every cell at least as high."""
        grid, found = self.grid, dict[int, Objection]()
        for cell in grid.cells:
            if cell not in found and self.fails_toxicity(review, cell):
                text = (
                    f"{grid.labels[cell]} is too toxic, which also rules out any higher dose: the chance that its "
                    f"DLT rate exceeds {percent(self.target)} is {percent(review.fit.p_above(cell, self.target))} "
                    f"(under {percent(self.toxicity_cutoff)} needed)."
                )
                above = [other for other in grid.cells if grid.at_least(other, cell)]
                found = dict.fromkeys(above, ("toxicity", text)) | found
        return found

    def exclusions(self, review: Review[PairedFit]) -> dict[int, Objection]:
        toxic = self.toxic_cells(review)
        if self.too_early_to_stop(review.history):
            spared = self.lowest_candidate(review.history)
            toxic = {cell: why for cell, why in toxic.items() if not self.grid.at_least(spared, cell)}
        return toxic | self.safety.too_toxic(review)

    def objection(self, arm: Arm, cell: int) -> Objection | None:
        """Why a cell is not admissible for the arm's next cohort."""
        if cell in arm.excluded:
            return arm.excluded[cell]
        return self._ineffective(arm, cell) if self.tests_efficacy(arm, cell) else None

    def _ineffective(self, arm: Arm, cell: int) -> Objection | None:
        if self.passes_efficacy(arm, cell):
            return None
        return "efficacy", (
            f"{self.grid.labels[cell]} is not effective enough: the chance that its response rate exceeds "
            f"{percent(self.min_efficacy)} is {percent(arm.efficacy.p_above(cell, self.min_efficacy))} "
            f"(threshold {percent(self.efficacy_cutoff)})."
        )

    def _unsafe_tried(self, arm: Arm) -> dict[int, Objection | None]:
        # Selection gets none of the leniency that keeps a very young trial going.
        toxic = self.toxic_cells(arm.trial) if self.too_early_to_stop(arm.trial.history) else {}
        return {
            c: arm.excluded.get(c) or toxic.get(c) or self.safety.screened_cell(arm, c)
            for c in arm.history.tried
        }

    def safe_tried(self, arm: Arm) -> list[int]:
        return [cell for cell, why in self._unsafe_tried(arm).items() if why is None]

    def left_out(self, review: Review[PairedFit]) -> list[tuple[Place, Objection]]:
        return [
            (Place(cell, group=arm.group), why)
            for arm in self.arms(review)
            for cell, unsafe in self._unsafe_tried(arm).items()
            if (why := unsafe or self._ineffective(arm, cell))
        ]

    def select(self, review: Review[PairedFit]) -> list[Place]:
        selected = []
        for arm in self.arms(review):
            cells = [cell for cell in self.safe_tried(arm) if self.passes_efficacy(arm, cell)]
            if cells and (chosen := self.pick(arm, cells)) is not None:
                selected.append(Place(chosen, group=arm.group))
        return selected

    def describe_tests(self, efficacy_applies: str) -> str:
        return (
            f"A dose is too toxic, with all above it, when the chance that its DLT rate exceeds "
            f"{percent(self.target)} is {percent(self.toxicity_cutoff)} or more. It is not effective enough when the "
            f"chance that its response rate within {self.response_window_days:g} days exceeds "
            f"{percent(self.min_efficacy)} falls short of {percent(self.efficacy_cutoff)}; this test applies "
            f"{efficacy_applies}, and always in the final selection. With no admissible dose the trial stops, but "
            f"not before there is a DLT outcome for {counted(self.outcomes_before_stop, 'patient')}."
        )
