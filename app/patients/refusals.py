"""A DLT that was sent and left aside as outdated. It is logged, and raises a hold."""

from collections.abc import Mapping
from typing import Any

from app.patients.entry import dlt_outcome
from app.patients.roster import latest_versions
from app.patients.tables import RefusedDlt
from app.recommendations.refits import refit_after_commit
from app.trials.record import TrialRecord


def reported_dlt(values: Mapping[str, Any]) -> dict[str, Any] | None:
    """What some values say of a DLT, if they report one."""
    if not (values.get("dlt") or any(toxicity.get("dlt") for toxicity in values.get("toxicities") or ())):
        return None
    return {"dlt": True} | {
        field: values[field] for field in ("dlt_on", "dlt_day") if values.get(field) is not None
    }


def is_new_refusal(record: TrialRecord, patient_id: str, sent: Mapping[str, Any] | None) -> bool:
    """The same value is logged once, however often it is sent."""
    return sent is not None and not any(
        (row.patient_id, row.sent) == (patient_id, sent) for row in record.rows(RefusedDlt)
    )


def log_refusal(record: TrialRecord, patient_id: str, sent: dict[str, Any] | None) -> None:
    """Call this after storing whatever was accepted: nothing is refused if the patient then has a DLT."""
    stored = latest_versions(record).get(patient_id)
    if sent is None or stored is None or not is_new_refusal(record, patient_id, sent):
        return
    outcome = dlt_outcome(stored.data)
    if outcome and not stored.voided:
        return
    kept = "removed as entered in error" if stored.voided else "pending" if outcome is None else "no DLT"
    row = RefusedDlt(patient_id=patient_id, sent=sent, kept=kept)
    record.append("patient.dlt_refused", subject=patient_id, row=row, new={"sent": sent, "kept": kept})
    refit_after_commit(record)
