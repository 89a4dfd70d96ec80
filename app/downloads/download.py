"""A file that leaves the installation. Each one is logged."""

import hashlib
from dataclasses import dataclass
from typing import Any

from fastapi import Response

from app.ledger.chain import Tip
from app.trials.record import TrialRecord

MEDIA_TYPES = {
    "csv": "text/csv",
    "json": "application/json",
    "pdf": "application/pdf",
    "txt": "text/plain",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}


@dataclass(frozen=True)
class Download:
    # Such as patients.csv.
    name: str
    content: bytes
    # How far into the audit log it reaches.
    tip: Tip


def log_export(record: TrialRecord, download: Download) -> None:
    new = {"up_to_entry": download.tip.length, "file_hash": hashlib.sha256(download.content).hexdigest()}
    record.log_access("export.made", subject=download.name, new=new)


def deliver(record: TrialRecord, download: Download) -> Response:
    """The entry commits before the response leaves, so no file goes out unlogged."""
    log_export(record, download)
    stem, _, extension = download.name.partition(".")
    name = f"{record.code}-{stem}-{download.tip.length}.{extension}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Audit-Head": download.tip.head}
    return Response(download.content, media_type=MEDIA_TYPES[extension], headers=headers)


def file_route(*extensions: str) -> dict[str, Any]:
    """Options for an API route that answers with a file."""
    content: dict[str, Any] = {MEDIA_TYPES[extension]: {} for extension in extensions}
    description = "The file. The header `Audit-Head` gives the head of the chain that it was made from."
    return {"response_class": Response, "responses": {200: {"description": description, "content": content}}}
