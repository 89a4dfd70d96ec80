"""A patient's toxicities as one line of text, read and written."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from app.parsing.text import folded, quoted
from engine.loading import parse_json
from engine.patients import Toxicity
from engine.wording import toxicity_label

_TOXICITY = re.compile(
    r"(?P<term>.+?)(?::\s*|,?\s+\(?(?:grade\s*|g)|(?P<bare>,?\s+))(?P<grade>[0-5])(?:[:,\s]+\(?(?P<dlt>dlt))?\)?",
    re.IGNORECASE,
)
# A grade within a term shows that two toxicities were joined by something other than a semicolon.
_JOINED = re.compile(r"(?:grade|\bg|[:\s])[0-5]\W*(?:dlt\W*)?(?:,|\band\b)", re.IGNORECASE)


def read_toxicities(text: str, *, typed: bool = False) -> list[dict[str, Any]]:
    """A bare number is a grade only if `typed` under a hint that says so: a file may hold "Diabetes type 2"."""
    if folded(text) == "none":
        return []
    if text.startswith("["):
        return [Toxicity.read(item).model_dump() for item in parse_json(text)]
    matches = [_TOXICITY.fullmatch(part.strip()[:200]) for part in re.split("[;\n]", text) if part.strip()]
    found = [m for m in matches if m and (typed or not m["bare"]) and not _JOINED.search(m["term"])]
    if not found or len(found) < len(matches):
        raise ValueError(f"{quoted(text)} is not a list such as 'Nausea, grade 2; Rash, grade 3 (DLT)'.")
    items = ({"term": m["term"], "grade": int(m["grade"]), "dlt": bool(m["dlt"])} for m in found)
    return [Toxicity.read(item).model_dump() for item in items]


def toxicities_in_words(toxicities: Iterable[Mapping[str, Any]]) -> str:
    return "; ".join(toxicity_label(t["term"], t["grade"], t.get("dlt", False)) for t in toxicities) or "None"
