"""The installation's log registers each trial by its first hash, which tells an administrator nothing else."""

from app.ledger.chain import installation_ledger
from app.ledger.tables import AuditEntry
from app.trials.record import TrialRecord
from app.work import Work

REGISTRATION = "trial.registered"


def register(work: Work, first: AuditEntry) -> None:
    installation_ledger(work).append(REGISTRATION, new={"first_hash": first.hash})


def on_entry(record: TrialRecord, entry: AuditEntry) -> None:
    if entry.seq == 1:
        register(record.work, entry)
