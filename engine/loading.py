"""From a mapping or a file to a design."""

import json
import os
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from engine.designs.base import Design
from engine.designs.registry import design_types
from engine.errors import InputError
from engine.spec import unknown_name
from engine.text_files import decode_text


def load_design(source: Mapping[str, Any] | str | os.PathLike[str] | Design) -> Design:
    """Validate a design given as a mapping, or as the path of a JSON or TOML file."""
    if isinstance(source, Design):
        return source
    if isinstance(source, str | os.PathLike):
        source = parse_design_file(read_file(Path(source)))
    try:
        text = json.dumps(dict(source)) if isinstance(source, Mapping) else None
    except (TypeError, ValueError, RecursionError):
        text = None
    return _validate(source) if text is None else _load_remembered(text)


# A design keeps its tabulated model, so loading the same one again makes the next refit warm.
@lru_cache(maxsize=32)
def _load_remembered(text: str) -> Design:
    return _validate(json.loads(text))


def _validate(document: object) -> Design:
    if not isinstance(document, Mapping):
        raise InputError("", "A design must be an object with named values.")
    known = design_types()
    if "type" not in document:
        raise InputError("type", f"A value is required: one of {', '.join(known)}.")
    kind = str(document["type"]).strip().lower()
    if kind not in known:
        raise InputError("type", unknown_name("design type", document["type"], known))
    return known[kind].read({**document, "type": kind})


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError("", f"Cannot read {path}: {error.strerror}.") from None


def parse_design_file(content: bytes, kind: str = "design") -> Any:
    text = decode_text(content)
    if not text.strip():
        raise InputError("", f"The {kind} file is empty.")
    if text.lstrip().startswith("{"):
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError("", f"The {kind} is neither a JSON object nor valid TOML: {error}.") from None


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            "", f"Not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise InputError("", "The JSON is nested too deeply.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("", "The JSON holds a number with thousands of digits.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise InputError(key, "This key is given twice.")
        document[key] = value
    return document
