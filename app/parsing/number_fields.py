"""A form's field of one number or several. What could be read in two ways is refused with a ValueError."""

import re
from dataclasses import dataclass
from decimal import Decimal

from app.parsing.numbers import read_quantity, written
from app.parsing.text import quoted

_PADDED = re.compile(r"[+-]?0[0-9]+")
_SPAN = re.compile(r"(?<=[0-9%])(?:-| - | ?(?:–|to) ?)(?=[0-9.])")
# Typographers' separators of thousands.
_GROUPED = re.compile(r"[0-9][\u00a0\u202f\u2009][0-9]{3}")


@dataclass(frozen=True)
class Numbers:
    """How the numbers of one field are read."""

    whole: bool = False
    proportion: bool = False
    # May be typed as a percentage too, but can exceed 1.
    ratio: bool = False

    def one(self, typed: str) -> float:
        text = typed.strip()
        number, unit = read_quantity(text, typed=True)
        if unit not in ("", "%"):
            raise ValueError(f"{quoted(text)} is not a number.")
        # In decimal arithmetic, so that 33.3% is 0.333 to the last bit.
        value = Decimal(written(number))
        if unit:
            if not (self.proportion or self.ratio):
                raise ValueError("This is not a probability, so it cannot be given as a percentage.")
            value /= 100
        elif self.proportion and 1 < value <= 100:
            raise ValueError(f"A probability is at most 1. Type {text}% or {value / 100}.")
        elif self.ratio and 10 <= value <= 1000:
            raise ValueError(f"{text} could mean {text}% or {value * 100}%. Type the one that you mean.")
        if self.whole and value != value.to_integral_value():
            raise ValueError(f"{text!r} is not a whole number.")
        return int(value) if self.whole else float(value)

    def several(self, typed: str) -> list[float]:
        if grouped := _GROUPED.search(typed):
            raise ValueError(
                f"{grouped.group()!r} could be one number or two. Type thousands without a space."
            )
        text = re.sub(r"(?<=[0-9])\s%", "%", " ".join(typed.split()))
        if text[:1] + text[-1:] in ("[]", "()"):
            text = text[1:-1]
        text = text.strip().removesuffix(",").removesuffix(";")
        if re.search(r"(?:^|[,;]) ?[,;]", text):
            raise ValueError("A value is missing between two separators.")
        parts = [part for word in re.split(r" ?; ?| ?, | ,| ", text) for part in self._parts(word, text)]
        if padded := next(filter(_PADDED.fullmatch, parts), None):
            raise ValueError(f"{quoted(padded)} looks like part of a number. Type thousands without a gap.")
        if len({part.endswith("%") for part in parts if part != "0"}) > 1:
            raise ValueError("Give every value a % sign, or none of them.")
        return [self.one(part) for part in parts]

    def span(self, typed: str) -> list[float]:
        """Two ends, which may be joined by a dash or by "to"."""
        return self.several(_SPAN.sub("; ", typed))

    def _parts(self, word: str, text: str) -> list[str]:
        """A comma with no space beside it separates two values, or decimals, or thousands."""
        parts = word.split(",")
        if len(parts) == 1:
            return parts
        thousands = re.search(r"(?<![0-9.])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", word)
        if not thousands and (self.whole or "." in word or word.count("%") == len(parts)):
            return parts
        if len(parts) == 2:
            spaced = " " in text and not re.search(r", | ,|\.", text) and not re.fullmatch("[1-9].*0", word)
            if ";" in text or spaced or (self.proportion and parts[0] == "0"):
                return [word]
        raise ValueError(
            f"The commas in {quoted(word)} could be read in more than one way. "
            "Use points for decimals and a space after each comma, as in 0.5, 1, 1000."
        )
