"""The one error that bad input raises, wherever it came from."""

from collections.abc import Iterable
from typing import NamedTuple, Self


class Problem(NamedTuple):
    """`field` is a dotted path such as `agents.0.doses`; it is empty when the whole input is at fault."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InputError(ValueError):
    """Bad input. Each of its `problems` has the field at fault and a sentence that says why."""

    def __init__(self, field: str, message: str, *others: Problem) -> None:
        super().__init__(field, message, *others)
        self.problems = [Problem(field, message), *others]

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> Self:
        """One error for all these problems, of which there must be at least one."""
        first, *others = problems
        return cls(first.field, first.message, *others)

    def under(self, prefix: str) -> Self:
        """The same problems, located within a larger document."""
        return self.of(Problem(f"{prefix}.{p.field}".strip("."), p.message) for p in self.problems)

    def __str__(self) -> str:
        return " ".join(map(str, self.problems))
