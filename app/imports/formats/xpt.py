"""SAS transport files, versions 5 and 8: 80-byte header cards, then fixed-width rows."""

import math
import re
import struct
from datetime import date, timedelta
from typing import NamedTuple

from app.imports.limits import check_size, refusal
from app.imports.sheet import Sheet, SheetRow, as_text, clean, distinct_headings

_CARD = 80
_HEADER = b"HEADER RECORD*******"
_MEMBER, _NAMES = 3 * _CARD, 7 * _CARD
_DATE_FORMAT = re.compile(r"(DATE|YYMMDD.?|DDMMYY.?|MMDDYY.?|[EBI]S?8601DA)\d*\.?")
_MOMENT_FORMAT = re.compile(r"(DATETIME|[EBI]S?8601DT)\d*\.?")
_DAMAGED = "The SAS transport file is damaged or cut short. Export it again."


class _Variable(NamedTuple):
    name: str
    numeric: bool
    start: int
    length: int
    format: str


def recognises(content: bytes) -> bool:
    return content.startswith(_HEADER + b"LIB")


def read(content: bytes, _: str | None = None) -> Sheet:
    if content.count(_HEADER + b"MEMB") > 1:
        raise refusal("The SAS transport file holds several datasets. Export each to a file of its own.")
    variables = _variables(content)
    start = content.find(_HEADER + b"OBS", _NAMES)
    width = sum(variable.length for variable in variables)
    if (
        start < 0
        or start % _CARD
        or len(content) % _CARD
        or any(v.start + v.length > width for v in variables)
    ):
        raise refusal(_DAMAGED)
    data = content[start + _CARD :]
    count = len(data) // width
    check_size(count, len(variables))
    if data[count * width :].strip(b" \0"):
        raise refusal(_DAMAGED)
    records = (data[index * width : (index + 1) * width] for index in range(count))
    # The last card is padded with blanks, which can fill whole rows.
    rows = [
        SheetRow(f"row {number}", [_cell(variable, record) for variable in variables])
        for number, record in enumerate(records, start=1)
        if record.strip(b" ")
    ]
    return Sheet(distinct_headings(variable.name for variable in variables), rows)


def _variables(content: bytes) -> list[_Variable]:
    size, count = content[_MEMBER + 75 : _MEMBER + 78], content[_NAMES + 53 : _NAMES + 58]
    if (
        size not in (b"140", b"136")
        or not content.startswith(_HEADER + b"NAM", _NAMES)
        or not count.isdigit()
    ):
        raise refusal(_DAMAGED)
    check_size(0, int(count))
    long_names, variables = content.startswith(_HEADER + b"LIBV8"), []
    for index in range(int(count)):
        at = _NAMES + _CARD + index * int(size)
        entry = content[at : at + int(size)]
        if len(entry) < int(size):
            raise refusal(_DAMAGED)
        kind, length, name, shown_as, start = struct.unpack(">H2xH2x8s40x8s20xI", entry[:88])
        if kind not in (1, 2) or length == 0 or (kind == 1 and not 2 <= length <= 8):
            raise refusal(_DAMAGED)
        name = _text(entry[88:120] if long_names else b"") or _text(name)
        variables.append(_Variable(name, kind == 1, start, length, _text(shown_as).upper()))
    if not variables:
        raise refusal(_DAMAGED)
    return variables


def _text(raw: bytes) -> str:
    raw = raw.rstrip(b" \0")
    try:
        return clean(raw.decode())
    except UnicodeDecodeError:
        return clean(raw.decode("cp1252", errors="replace"))


def _cell(variable: _Variable, record: bytes) -> str:
    raw = record[variable.start : variable.start + variable.length]
    if not variable.numeric:
        return _text(raw)
    # An IBM float: a sign, a power of 16 and a fraction. A missing value is a letter with no fraction.
    fraction = int.from_bytes(raw[1:].ljust(7, b"\0"))
    if fraction == 0 and raw[0] not in (0, 0x80):
        return ""
    number = math.ldexp(-fraction if raw[0] & 0x80 else fraction, 4 * ((raw[0] & 0x7F) - 64) - 56)
    per_day = (
        1
        if _DATE_FORMAT.fullmatch(variable.format)
        else 86_400
        if _MOMENT_FORMAT.fullmatch(variable.format)
        else 0
    )
    if per_day and abs(number / per_day) < 100_000:
        return (date(1960, 1, 1) + timedelta(days=number // per_day)).isoformat()
    return as_text(number)
