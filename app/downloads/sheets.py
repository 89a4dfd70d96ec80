"""Writing rows as CSV and xlsx, such that a spreadsheet never runs what a user typed."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from app.ledger.hashing import timestamp

Rows = Iterable[Sequence[Any]]

# Text that begins with apostrophes gets one more, so that removing one always gives it back.
_LIKE_FORMULA = re.compile(r"[\s']*[=+\-@]")
_LIKE_ESCAPED_FORMULA = re.compile(r"'+[=+\-@]")
# XML cannot hold these characters. xlsx writes them as _xHHHH_, and so must escape that form too.
_NEEDS_XLSX_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|[\x00-\x08\x0b-\x1f\ufffe\uffff]")
_XLSX_CELL_LIMIT = 32_767
_CUT = "… [too long for a cell: see the CSV or JSON export]"


def _plain(value: Any) -> str | float | bool | None:
    if isinstance(value, datetime):
        return timestamp(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def _csv_cell(value: Any) -> str | float | None:
    value = _plain(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"'{value}" if isinstance(value, str) and _LIKE_FORMULA.match(value) else value


def as_csv(rows: Rows) -> bytes:
    """The byte-order mark tells Excel that this is UTF-8."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _xlsx_text(text: str) -> str:
    text = f"'{text}" if _LIKE_ESCAPED_FORMULA.match(text) else text
    text = _NEEDS_XLSX_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return text if len(text) <= _XLSX_CELL_LIMIT else text[: _XLSX_CELL_LIMIT - len(_CUT)] + _CUT


def as_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    # Slow to import, and the server should start quickly.
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if not isinstance(value := _plain(value), str):
            return value
        text = WriteOnlyCell(sheet, _xlsx_text(value))
        # The text format keeps it text even after someone edits the cell.
        text.data_type, text.number_format = "s", "@"
        return text

    book, file = Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = 16
        for row in rows:
            sheet.append([cell(value) for value in row])
    book.save(file)
    return file.getvalue()
