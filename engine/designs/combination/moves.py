"""Steps between combinations, and the fixed paths that open a trial."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

from engine.grid import Grid
from engine.history import History
from engine.posterior.fit import Fit
from engine.review import Review, Settings
from engine.rules.start_up import StartUp

Step = tuple[int, int]
PathName = Literal["diagonal", "edges", "zigzag", "none"]

UP: tuple[Step, ...] = ((1, 0), (0, 1))
DOWN: tuple[Step, ...] = ((-1, 0), (0, -1))
ACROSS: tuple[Step, ...] = ((1, -1), (-1, 1))


def neighbours(grid: Grid, cell: int, steps: Iterable[Step]) -> list[int]:
    """The cells that these steps reach without leaving the grid."""
    return [other for step in steps if (other := grid.shifted(cell, *step)) is not None]


def _diagonal(grid: Grid, start: int, cell: int, toxic: bool) -> int | None:
    return None if toxic else next(iter(neighbours(grid, cell, ((1, 1), *UP))), None)


def _edges(grid: Grid, start: int, cell: int, toxic: bool) -> int | None:
    if grid.levels[cell][0] > grid.levels[start][0]:
        return None if toxic else grid.shifted(cell, 1, 0)
    above = None if toxic else grid.shifted(cell, 0, 1)
    return grid.shifted(start, 1, 0) if above is None else above


def _zigzag(grid: Grid, start: int, cell: int, toxic: bool) -> int | None:
    return grid.shifted(cell, -2, 1) if toxic else grid.shifted(cell, 1, 0)


_PATHS: dict[PathName, Callable[[Grid, int, int, bool], int | None]] = {
    "diagonal": _diagonal,
    "edges": _edges,
    "zigzag": _zigzag,
}
_PROSE: dict[PathName, str] = {
    "diagonal": "both drugs go up a level with each cohort (one alone, once the other is at its top) "
    "until the first DLT",
    "edges": "{b} goes up alone until a DLT or its top level, and then {a} does so, with {b} back at its start",
    "zigzag": "{a} goes up after a cohort without DLT, and after a DLT {b} goes up one level and {a} down two, "
    "until such a move would leave the grid",
}


@dataclass(frozen=True)
class FixedPath(StartUp[Fit]):
    path: PathName

    def _is_over(self, design: Settings, history: History) -> bool:
        """Each path takes for granted that its start is tolerated."""
        toxic = [cell for cell, dlts in enumerate(history.dlts) if dlts]
        return self.path == "none" or any(
            self.path == "diagonal" or design.grid.at_least(design.start_cell, cell) for cell in toxic
        )

    def next_cell(self, review: Review[Fit]) -> int | None:
        history, grid, start = review.history, review.design.grid, review.design.start_cell
        if self._is_over(review.design, history):
            return None
        cell: int | None = start
        for cohort in history.cohorts:
            if cell is None or any(patient.cell != cell for patient in cohort):
                return None
            # A DLT in a backfill patient at this combination counts too.
            cell = _PATHS[self.path](grid, start, cell, bool(history.dlts[cell]))
        return cell

    def leads(self, review: Review[Fit]) -> bool:
        return self.next_cell(review) is not None

    def calls_for(self, review: Review[Fit]) -> list[int]:
        cell, labels, current = self.next_cell(review), review.design.grid.labels, review.history.current
        assert cell is not None
        seen = "A DLT" if review.history.dlts[current] else "No DLT"
        review.note(
            "startup",
            f"{seen} was seen at {labels[current]}, so the {self.path} start-up calls for {labels[cell]}.",
        )
        return [cell]

    def statistics(self, design: Settings, history: History, counts: Hashable | None) -> Hashable | None:
        """Besides the counts, a start-up that may still be under way reads the order of the doses."""
        if counts is None or self._is_over(design, history):
            return counts
        return counts, *[tuple(patient.cell for patient in cohort) for cohort in history.cohorts]

    def describe(self, grid: Grid) -> str:
        if self.path == "none":
            return "There is no start-up phase."
        a, b = grid.agents
        path = _PROSE[self.path].format(a=a.name, b=b.name)
        return f"In the start-up phase {path}. A DLT at or below the starting combination ends that phase."
