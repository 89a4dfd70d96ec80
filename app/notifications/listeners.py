"""Fills the outbox in the transaction of the event, so that a message exists if and only if it happened."""

from sqlalchemy import select

from app.ledger.tables import AuditEntry
from app.notifications.events import ANNOUNCED, announcements
from app.notifications.outbox import enqueue
from app.notifications.tables import Destination
from app.trials.record import TrialRecord


def on_entry(record: TrialRecord, entry: AuditEntry) -> None:
    if entry.action not in ANNOUNCED:
        return
    follows_trial = Destination.trial_id.is_(None) | (Destination.trial_id == record.chain_id)
    destinations = record.work.session.scalars(
        select(Destination).where(follows_trial, ~Destination.removed)
    ).all()
    if not destinations:
        return
    site = record.work.installation.settings.public_url
    url = f"{site.rstrip('/')}/trials/{record.code}" if site else None
    for event, details in announcements(record, entry):
        data = {"trial": record.code, "sequence": entry.seq, "url": url, **details}
        for destination in destinations:
            if event in destination.events:
                enqueue(record.work, destination, event, data, at=entry.at)
