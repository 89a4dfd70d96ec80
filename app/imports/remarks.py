"""What there is to say about a file, located so that someone can act on it."""

from dataclasses import dataclass
from typing import Literal

from engine.errors import Problem

Kind = Literal["error", "question", "caution", "note"]


@dataclass(frozen=True)
class Remark:
    """An error or a question blocks the import, a caution needs a person's eye, and a note only informs."""

    kind: Kind
    text: str
    place: str | None = None
    column: str | None = None
    patient: str | None = None
    # The part of the mapping that answers a question, such as `date_order`.
    setting: str | None = None

    @property
    def blocks(self) -> bool:
        return self.kind in ("error", "question")

    @property
    def where(self) -> str:
        parts = [
            self.place,
            self.patient and f"patient {self.patient}",
            self.column and f"column {self.column}",
        ]
        text = ", ".join(part for part in parts if part)
        return text[:1].upper() + text[1:]

    @property
    def problem(self) -> Problem:
        return Problem(self.where, self.text)
