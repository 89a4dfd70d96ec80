"""Would the advice behind the last dose decided have differed, had the latest corrections been known?"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from app.conduct.core.slots import same_doses
from app.conduct.summaries import doses
from app.patients.entry import dlt_outcome, toxicity_of
from app.patients.tables import PatientVersion

Advise = Callable[[Sequence[PatientVersion]], Mapping[str, Any]]


def changed_by(versions: Sequence[PatientVersion], decided: int, seen: int, advise: Advise) -> list[str]:
    """The patients revised after entry `seen`, if that changes the advice on those known at entry `decided`.

    Both sides are fitted afresh with only their revisions, so neither longer follow-up, nor a correction
    that has been looked at, nor a new version of the engine can count as a change.
    """
    before, _ = _as_revised(versions, decided, seen)
    after, revised = _as_revised(versions, decided, versions[-1].seq if versions else 0)
    who = list(dict.fromkeys(row.patient_id for row in revised if row.seq > seen))
    if not who:
        return []
    try:
        then, now = advise(before), advise(after)
    except (ArithmeticError, ValueError):
        return who
    # Overriding a wait took the outcomes then known on trust, so any revision of them counts.
    same = then["course"] == now["course"] != "wait"
    return [] if same and same_doses(doses(then["reach"]), doses(now["reach"])) else who


def _as_revised(
    versions: Sequence[PatientVersion], decided: int, until: int
) -> tuple[list[PatientVersion], list[PatientVersion]]:
    """The patients at entry `decided` with their revisions up to another, and the versions that were revisions."""
    latest = {row.patient_id: row for row in versions if row.seq <= decided}
    known, revisions = {who: row for who, row in latest.items() if not row.voided}, []
    for row in versions:
        if decided < row.seq <= until and row.patient_id in known:
            before, latest[row.patient_id] = latest[row.patient_id].data, row
            if _is_revision(before, row):
                revisions.append(row)
                earlier = known.pop(row.patient_id)
                if not row.voided:
                    known[row.patient_id] = earlier.with_data(_with_changes(earlier.data, before, row.data))
    return list(known.values()), revisions


def _is_revision(before: Mapping[str, Any], row: PatientVersion) -> bool:
    """What becomes of a pending patient is news and no error, and closing a cohort has a hold of its own."""
    changed = {field for field in {*before, *row.data} if before.get(field) != row.data.get(field)}
    if row.voided or "dose" in changed:
        return True
    was_pending = dlt_outcome(before) is None
    if (changed == {"closes_cohort"} and "closes_cohort" in row.data) or (
        was_pending and "evaluable" in row.data
    ):
        return False
    return row.correction or (not was_pending and toxicity_of(before) != toxicity_of(row.data))


def _with_changes(
    data: Mapping[str, Any], before: Mapping[str, Any], after: Mapping[str, Any]
) -> dict[str, Any]:
    # The first dose's date always comes along, since every other date is counted from it.
    changed = {field for field in {*before, *after} if before.get(field) != after.get(field)} | {"treated_on"}
    merged = {f: v for f, v in data.items() if f not in changed} | {
        f: v for f, v in after.items() if f in changed
    }
    return merged if "treated_on" in merged else {f: v for f, v in merged.items() if not f.endswith("_on")}
