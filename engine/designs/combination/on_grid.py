"""What every toxicity design for two agents on a grid shares."""

from collections.abc import Callable
from typing import ClassVar

from engine.decision import Decision
from engine.designs.base import Family
from engine.designs.combination.plots import contour_table, grid_heat_map
from engine.designs.plots import pending_weights_table
from engine.designs.toxicity import R, ToxicityDesign
from engine.figures import Figure
from engine.history import History
from engine.review import Review
from engine.wording import percent


class GridDesign(ToxicityDesign[R]):
    """Two drugs, each at fixed doses."""

    family: ClassVar[Family] = "Two agents on a grid"
    agent_counts: ClassVar[tuple[int, ...]] = (2,)

    def contour(self, review: Review[R], misses: Callable[[int, int], bool]) -> list[list[int]]:
        """The design's pick at each level of B, as [a, b] levels.

        A pick at an end of its row is left out if `misses(cell, side)`: the target lies beyond that end,
        with side −1 at the first level and 1 at the last.
        """
        found, (columns, rows) = [], self.grid.shape
        tried = [cell for cell in review.history.tried if cell not in review.excluded]
        for row in range(rows):
            cells = [cell for cell in tried if self.grid.levels[cell][1] == row]
            cell = self.pick(review, cells) if cells else None
            if cell is None:
                continue
            column = self.grid.levels[cell][0]
            if not any(column == end and misses(cell, side) for end, side in ((0, -1), (columns - 1, 1))):
                found.append([column + 1, row + 1])
        return found

    def describe_contour(self, missing: str) -> str:
        return f"The contour is the same choice at each dose of {self.agents[1].name}, less any that is {missing}."

    def closest_estimate(self, review: Review[R], cell: int) -> str:
        return (
            f"of the eligible combinations, its estimated DLT rate of {percent(review.fit.estimates[cell])} is the "
            f"closest to the {percent(self.target)} target"
        )

    def figures(self, history: History, decision: Decision) -> list[Figure]:
        return [
            grid_heat_map(self, history, decision),
            *contour_table(self, decision),
            *pending_weights_table(self, history, decision),
        ]
