"""What a patient about to be recorded takes from the slot that they fill."""

from collections.abc import Mapping
from typing import Any

from app.conduct.core.slots import Slot
from app.conduct.reading import conduct_of
from app.conduct.tables import DoseDecision, Reservation
from app.patients.tables import PatientVersion
from app.trials.record import TrialRecord


def last_reservation(record: TrialRecord, patient_id: str, before: int) -> Reservation | None:
    """The one that a patient held on arriving at this entry."""
    rows = (row for row in reversed(record.rows(Reservation)) if row.seq < before)
    last = next((row for row in rows if row.patient_id.casefold() == patient_id.casefold()), None)
    return None if last is None or last.released else last


def site_digest(record: TrialRecord, patient: PatientVersion) -> str | None:
    held = last_reservation(record, patient.patient_id, patient.entered_seq)
    return held.site_digest if held else None


def backfill_reserved(record: TrialRecord, patient_id: str, data: Mapping[str, Any]) -> bool:
    held = last_reservation(record, patient_id, record.tip.length + 1)
    return held is not None and held.slot.takes(Slot.of_patient({**data, "backfill": True}))


def override_taken(record: TrialRecord, data: Mapping[str, Any]) -> int | None:
    """The override whose slot the patient fills, if it opened a cohort's worth there. Fewer join the open cohort."""
    signed, design, given = record.latest(DoseDecision), record.design, Slot.of_patient(data)
    if signed is None or not signed.override or not design.cohorts_share_dose:
        return None
    opened = sum(slot.patients for slot in signed.slots if slot.takes(given))
    if opened < design.cohort_size:
        return None
    return signed.seq if any(slot.takes(given) for slot in conduct_of(record).signed_unfilled) else None
