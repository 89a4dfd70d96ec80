"""A file that leaves the installation. Each one is logged."""

import hashlib
from dataclasses import dataclass

from app.ledger.chain import Tip
from app.trials.record import TrialRecord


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
