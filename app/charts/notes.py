"""Places the short texts beside a chart's points, clear of the points and of each other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.charts import svg
from app.charts.svg import CHARACTER_WIDTH, FAINT

Spot = tuple[float, float]

_HALF_HEIGHT = 6.5
_DIRECTIONS = ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))
# Distances to try. Beyond the nearest two, a line leads from the point to its text.
_GAPS = (6.0, 11.0, 22.0, 36.0, 50.0, 64.0)


class Rectangle(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, x: float, y: float, half_width: float, half_height: float) -> "Rectangle":
        return cls(x - half_width, y - half_height, x + half_width, y + half_height)

    def meets(self, other: "Rectangle") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def holds(self, other: "Rectangle") -> bool:
        across = self.left <= other.left and other.right <= self.right
        return across and self.top <= other.top and other.bottom <= self.bottom


def draw_notes(
    notes: Sequence[tuple[Spot, str]], symbols: Sequence[Rectangle], frame: Rectangle
) -> Iterator[str]:
    """Earlier notes choose first. One that finds no room is left to the chart's table."""
    taken = list(symbols)
    for (x, y), words in notes:
        for gap, box in _places(x, y, CHARACTER_WIDTH * len(words) / 2, frame):
            if frame.holds(box) and not any(map(box.meets, taken)):
                taken.append(box)
                if gap > _GAPS[1]:
                    nearest = min(max(x, box.left), box.right), min(max(y, box.top), box.bottom)
                    yield svg.line(x, y, *nearest, FAINT, stroke_width=0.7)
                yield svg.outlined_text((box.left + box.right) / 2, box.bottom - 2, words)
                break


def _places(x: float, y: float, half_width: float, frame: Rectangle) -> Iterator[tuple[float, Rectangle]]:
    for gap in _GAPS:
        for across, down in _DIRECTIONS:
            middle = x + across * (gap + half_width)
            if not across:
                middle = min(max(middle, frame.left + half_width + 1), frame.right - half_width - 1)
            yield gap, Rectangle.around(middle, y + down * (gap + _HALF_HEIGHT), half_width, _HALF_HEIGHT)
