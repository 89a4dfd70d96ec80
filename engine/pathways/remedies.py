"""The safety limits that the design check tries against an alert."""

from collections.abc import Iterator
from typing import Any

from engine.rules.safety import CountLimit, Safety
from engine.wording import counted, percent

_USUAL = CountLimit()
# The mildest first, each as an accepted chance and the patients needed.
_COUNT_LIMITS = [(_USUAL.probability, _USUAL.min_patients), (0.8, 3), (0.8, 2)]


def stricter_limits(safety: Safety) -> Iterator[dict[str, Any]]:
    """Changes to `safety`, the mildest first. None loosens a limit that it has."""
    rises: list[dict[str, Any]] = [{}]
    rises += [] if safety.coherent else [{"coherent": True}]
    rises += [{"skip_from": "current"}] if safety.no_skipping and safety.skip_from == "highest" else []
    yield from rises[1:]
    own = safety.count_limit
    for probability, patients in _COUNT_LIMITS:
        limit = {"probability": probability, "min_patients": patients}
        if own:
            limit = own.model_dump() | {key: min(value, getattr(own, key)) for key, value in limit.items()}
        if not own or limit != own.model_dump():
            yield from ({"count_limit": limit} | rise for rise in rises[: 1 if safety.coherent else 2])


def in_words(limits: dict[str, Any]) -> str:
    """As the set-up form names them."""
    titles = {key: f"“{Safety.model_fields[key].title}”" for key in limits}
    if counts := limits.get("count_limit"):
        titles["count_limit"] += (
            f", with an accepted chance of {percent(counts['probability'])} from "
            f"{counted(counts['min_patients'], 'patient')}"
        )
    if "skip_from" in limits:
        titles["skip_from"] += " the current dose"
    return ", and ".join(titles.values())
