"""The zone start-up: a 3+3 over the diagonals of a grid."""

from collections.abc import Sequence
from typing import Any

from engine.review import Review

STEP = 3


class Zones:
    """Replays a history. A zone holds the cells of equal j + k that are at least as high as the start.

    Backfill does not enter the fixed counts; the model's toxicity test watches it.
    """

    def __init__(self, review: Review[Any]) -> None:
        grid, start = review.design.grid, review.design.start_cell
        self._review, self._grid = review, grid
        self._zone_of = {cell: grid.rise(start, cell) for cell in grid.cells if grid.at_least(cell, start)}
        self.treated, self.dlts, self._pending, self._early_dlts = ([0] * grid.size for _ in range(4))
        self._zone = 0
        # Closed by their own two DLTs, and closed by a lower cell's.
        self.closed: list[int] = []
        self._shut: set[int] = set()
        self.followed = self._replay()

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

    def next_step(self) -> tuple[dict[int, int], Sequence[int]]:
        """The patients that open cells lack, and the open cells that await an outcome. Neither: it is over."""
        while self.followed and (cells := [c for c in self._cells() if c not in self._review.excluded]):
            pending = [cell for cell in cells if self._pending[cell]]
            awaited = [cell for cell in pending if self.treated[cell] % STEP == 0]
            lacking = {cell: self._lacks(cell) for cell in cells if self._lacks(cell) and cell not in awaited}
            if lacking or pending:
                return lacking, pending
            self._zone += 1
        return {}, []
