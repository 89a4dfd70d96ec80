"""The examples as their papers define them."""

from typing import Any

from engine.designs.registry import example


def as_published(design_type: str) -> dict[str, Any]:
    """The example without the protective limits that it adds to the design's own."""
    return {key: value for key, value in example(design_type).items() if key != "safety"}
