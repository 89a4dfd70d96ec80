"""Recognising a REDCap export, raw or labelled, in whichever format it came."""

import re

from app.imports.fields import squeezed
from app.imports.sheet import Sheet
from app.parsing.text import folded

_SEVERAL_ROWS = {
    "redcapeventname", "redcaprepeatinstrument", "redcaprepeatinstance",
    "eventname", "repeatinstrument", "repeatinstance",
}  # fmt: skip
_STATUS_HEADING = re.compile(r".+_complete|complete\?( #\d+)?")
_FILLED_IN = {"1", "2", "unverified", "complete"}


def is_checkbox(heading: str) -> bool:
    return "___" in heading or "(choice=" in heading


def is_filled_in(status: str) -> bool:
    return folded(status) in _FILLED_IN


def mark_redcap_layout(sheet: Sheet) -> None:
    """An export lists each form's fields and then its status, and starts with the record's name."""
    status_columns = {
        index
        for index, heading in enumerate(sheet.columns)
        if _STATUS_HEADING.fullmatch(folded(heading))
        and set(map(folded, sheet.values(index))) <= _FILLED_IN | {"0", "incomplete"}
    }
    several_rows = any(squeezed(heading) in _SEVERAL_ROWS for heading in sheet.columns[1:])
    if not (status_columns or several_rows or any(map(is_checkbox, sheet.columns))):
        return
    sheet.format += ", laid out as a REDCap export"
    if several_rows:
        sheet.key = 0
    following = None
    for index in reversed(range(len(sheet.columns))):
        following = index if index in status_columns else following
        sheet.statuses[index] = following
