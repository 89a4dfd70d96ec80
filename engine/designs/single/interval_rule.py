"""Finds out whether a rule reads only the counts at the current dose, by running it with nothing else to read."""

from collections.abc import Callable, Sequence
from typing import cast

from engine.designs.base import Design
from engine.history import History
from engine.posterior.fit import Effort, RateFit
from engine.review import Review


class _OneTally:
    """Unlike a mapping, it cannot be summed or searched without asking for another dose."""

    def __init__(self, cell: int, count: int) -> None:
        self._counts = {cell: count}

    def __getitem__(self, cell: int) -> int:
        return self._counts[cell]


class _CurrentDose:
    """Stands in for a history, of which it has only the tallies at the current dose."""

    def __init__(self, cell: int, dlts: int, patients: int) -> None:
        self.current = cell
        self.dlts, self.treated, self.pending = (_OneTally(cell, count) for count in (dlts, patients, 0))

    def known(self, cell: int) -> int:
        return self.treated[cell]


def moves_by_counts(
    design: Design, direction: Callable[[Review[RateFit]], int], sizes: Sequence[int]
) -> dict[int, list[int]] | None:
    """For each number of patients, the direction after 0, 1, 2… DLTs.

    None if the rule asks for anything else or differs between doses, since no one table would then be true.
    """

    def move(cell: int, dlts: int, patients: int) -> int:
        return direction(Review(design, cast(History, _CurrentDose(cell, dlts, patients)), Effort.QUICK))

    tables = ({n: [move(cell, x, n) for x in range(n + 1)] for n in sizes} for cell in design.grid.cells)
    try:
        first = next(tables)
        return first if all(table == first for table in tables) else None
    except (AttributeError, LookupError, TypeError):
        return None
