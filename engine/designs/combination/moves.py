"""Steps between combinations, and the fixed paths that open a trial."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Literal

from engine.designs.base import Design
from engine.grid import Grid
from engine.history import History
from engine.review import Review
from engine.rules.safety import Limits

Step = tuple[int, int]
Startup = Literal["diagonal", "edges", "zigzag", "none"]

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


_PATHS: dict[Startup, Callable[[Grid, int, int, bool], int | None]] = {
    "diagonal": _diagonal,
    "edges": _edges,
    "zigzag": _zigzag,
}
_PROSE: dict[Startup, str] = {
    "diagonal": "both drugs go up a level with each cohort (one alone, once the other is at its top) "
    "until the first DLT",
    "edges": "{b} goes up alone until a DLT or its top level, and then {a} does so, with {b} back at its start",
    "zigzag": "{a} goes up after a cohort without DLT, and after a DLT {b} goes up one level and {a} down two, "
    "until such a move would leave the grid",
}


def describe_startup(startup: Startup, grid: Grid) -> str:
    if startup == "none":
        return "There is no start-up phase."
    a, b = grid.agents
    path = _PROSE[startup].format(a=a.name, b=b.name)
    return f"In the start-up phase {path}. A DLT at or below the starting combination ends that phase."


def _is_over(design: Design, history: History, startup: Startup) -> bool:
    """Each path takes for granted that its start is tolerated."""
    toxic = [cell for cell, dlts in enumerate(history.dlts) if dlts]
    return startup == "none" or any(
        startup == "diagonal" or design.grid.at_least(design.start_cell, cell) for cell in toxic
    )


def next_on_path(review: Review[Any], startup: Startup) -> int | None:
    history, grid, start = review.history, review.design.grid, review.design.start_cell
    if _is_over(review.design, history, startup):
        return None
    cell: int | None = start
    for cohort in history.cohorts:
        if cell is None or any(patient.cell != cell for patient in cohort):
            return None
        # A DLT in a backfill patient at this combination counts too.
        cell = _PATHS[startup](grid, start, cell, bool(history.dlts[cell]))
    return cell


def with_startup(
    design: Design, counts: Hashable | None, history: History, startup: Startup
) -> Hashable | None:
    """Sufficient statistics: besides the counts, a start-up that may still be under way reads the doses' order."""
    if counts is None or _is_over(design, history, startup):
        return counts
    return counts, *[tuple(patient.cell for patient in cohort) for cohort in history.cohorts]


def startup_move(review: Review[Any], startup: Startup) -> int | None:
    """The next cell of the start-up, within the safety limits; None once the start-up is over."""
    cell = next_on_path(review, startup)
    if cell is None:
        return None
    labels, current = review.design.grid.labels, review.history.current
    seen = "A DLT" if review.history.dlts[current] else "No DLT"
    review.note(
        "startup",
        f"{seen} was seen at {labels[current]}, so the {startup} start-up calls for {labels[cell]}.",
    )
    return Limits(review, may_skip=True).step(cell)
