"""The zone start-up: a 3+3 over the diagonals of a grid."""

from collections.abc import Sequence
from typing import ClassVar

from engine.posterior.fit import Fit
from engine.review import Place, Review, Verdict
from engine.rules.course import wait_for
from engine.rules.safety import Limits
from engine.rules.start_up import StartUp
from engine.wording import counted

STEP = 3


class Zones:
    """Replays a history. A zone holds the cells of equal j + k that are at least as high as the start.

    Backfill does not enter the fixed counts; the model's toxicity test watches it.
    """

    def __init__(self, review: Review[Fit]) -> None:
        grid, start = review.design.grid, review.design.start_cell
        self._review, self._grid = review, grid
        self._zone_of = {cell: grid.rise(start, cell) for cell in grid.cells if grid.at_least(cell, start)}
        self.treated, self.dlts, self._pending, self._early_dlts = ([0] * grid.size for _ in range(4))
        self._zone = 0
        # Closed by their own two DLTs, and closed by a lower cell's.
        self.closed: list[int] = []
        self._shut: set[int] = set()
        self.followed = self._replay()
        self.lacking, self.awaited = self._next_step()

    def _replay(self) -> bool:
        for index, patient in enumerate(self._review.history.patients):
            cell = patient.cell
            if patient.backfill:
                continue
            if not self._admits(cell, index):
                return False
            self.treated[cell] += 1
            self._pending[cell] += patient.dlt is None
            if patient.dlt:
                self.dlts[cell] += 1
                self._early_dlts[cell] += self.treated[cell] <= STEP
                if self.dlts[cell] == 2:
                    self.closed.append(cell)
                    self._shut |= {c for c in self._grid.cells if c != cell and self._grid.at_least(c, cell)}
        return True

    def _admits(self, cell: int, index: int) -> bool:
        if self._zone_of.get(cell) == self._zone + 1:
            if unfinished := [other for other in self._cells() if self._lacks(other)]:
                # The model may have ruled those out at the time.
                history = self._review.history
                excluded = self._review.supposing(history.of(history.patients[:index])).excluded
                if any(other not in excluded for other in unfinished):
                    return False
            self._zone += 1
        # Patients who were already under way when the second DLT came do not leave the path.
        places = 2 * STEP if self._early_dlts[cell] == 1 else STEP
        return (
            self._zone_of.get(cell) == self._zone and cell not in self._shut and self.treated[cell] < places
        )

    def _cells(self) -> list[int]:
        in_zone = (cell for cell, zone in self._zone_of.items() if zone == self._zone)
        return [cell for cell in in_zone if cell not in self._shut and cell not in self.closed]

    def _lacks(self, cell: int) -> int:
        extended = self.treated[cell] >= STEP and self.dlts[cell]
        return max((2 * STEP if extended else STEP) - self.treated[cell], 0)

    def _next_step(self) -> tuple[dict[int, int], Sequence[int]]:
        """The patients that open cells lack, and the open cells that await an outcome. Neither: it is over."""
        while self.followed and (cells := [c for c in self._cells() if c not in self._review.excluded]):
            pending = [cell for cell in cells if self._pending[cell]]
            awaited = [cell for cell in pending if self.treated[cell] % STEP == 0]
            lacking = {cell: self._lacks(cell) for cell in cells if self._lacks(cell) and cell not in awaited}
            if lacking or pending:
                return lacking, pending
            self._zone += 1
        return {}, []


class ZoneStartUp(StartUp[Fit]):
    cohort_size: ClassVar[int] = STEP

    def leads(self, review: Review[Fit]) -> bool:
        if not review.history.cohorts:
            return True
        zones = review.kept(Zones, review)
        return bool(zones.awaited) or any(map(Limits(review, may_skip=True).allows, zones.lacking))

    def calls_for(self, review: Review[Fit]) -> Verdict:
        history, grid, zones = review.history, review.design.grid, review.kept(Zones, review)
        cells = Limits(review, may_skip=True).among(zones.lacking)
        left, places = review.design.places_left(history), []
        for cell in zones.closed:
            review.note(
                "startup", f"Two DLTs have closed {grid.labels[cell]}, and all above it, for the start-up."
            )
        for objection in review.excluded.values():
            review.note(*objection)
        for cell in cells:
            if left:
                places.append(Place(cell, min(zones.lacking[cell], left)))
                left -= places[-1].patients
                seen = f"{counted(zones.dlts[cell], 'DLT')} in {counted(zones.treated[cell], 'patient')}"
                needs = f"has {seen} and needs {zones.lacking[cell]} more"
                if not zones.treated[cell]:
                    needs = f"needs its first {zones.lacking[cell]} patients"
                review.note("startup", f"In the 3+3 start-up, {grid.labels[cell]} {needs}.")
        if places:
            return Verdict(
                "switch" if len(places) > 1 else grid.move(history.current, places[0].cell), places
            )
        # Cells fill side by side, so it waits only when none has a place.
        wait_for(
            review,
            [p for p in history.patients if p.dlt is None and not p.backfill and p.cell in zones.awaited],
        )
        return Verdict("wait")

    def hand_over(self, review: Review[Fit]) -> None:
        if (zones := review.kept(Zones, review)).followed:
            Limits(review, may_skip=True).among(zones.lacking)
            review.note("startup", "The start-up has no combination left to try, so the model now chooses.")
