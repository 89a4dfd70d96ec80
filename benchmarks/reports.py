"""The meeting report, an export and a verification of a 30-patient CRM trial. The patients are synthetic."""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from app.accounts.users import as_actor, create_user
from app.assembly import new_installation
from app.audit.verification import verify
from app.conduct.life_cycle import activate
from app.database.migrating import migrate
from app.exports.datasets import export_dataset
from app.patients.entry import PatientEntry
from app.recording.service import save_patient
from app.reports.issuing import issue_report
from app.settings import Settings
from app.trials.members import open_trial
from app.trials.service import create_trial
from app.work import Actor, Installation
from benchmarks.timing import median_ms, report
from engine import load_design
from engine.designs.registry import example
from engine.outcome_strings import parse_outcomes

OUTCOMES = "1NNN 2NNN 3NNT 3NNN 4NTT 3NNN 3TNN 3NNN 4NTN 4TNT"


def _set_up(installation: Installation) -> Actor:
    migrate(installation.database)
    with installation.writing() as work:
        actor = as_actor(create_user(work, name="statistician", password=None), "api")
    with installation.writing(actor) as work:
        design = load_design(example("crm") | {"max_patients": 60})
        activate(create_trial(work, code="B1", title="A synthetic trial", design=design))
    for number, patient in enumerate(parse_outcomes(OUTCOMES), 1):
        with installation.writing(actor) as work:
            entry = PatientEntry(level=patient["level"], dlt=patient["dlt"])
            save_patient(open_trial(work, "B1"), f"P{number}", entry)
    return actor


def _measure(installation: Installation) -> bool:
    actor = _set_up(installation)

    def meeting_report() -> None:
        with installation.reading(actor) as work:
            issue_report(open_trial(work, "B1"), "meeting.pdf")

    def audit_log() -> None:
        with installation.reading(actor) as work:
            export_dataset(open_trial(work, "B1"), "audit", "xlsx")

    # Only the first computes the pathways and loads the fonts; later ones find both remembered.
    started = time.process_time()
    meeting_report()
    first = 1000 * (time.process_time() - started)
    return all(
        [
            report("Meeting report, the first of a process", first, 1000),
            report("Meeting report, again", median_ms(meeting_report, 10), 1000),
            report("Audit log as xlsx", median_ms(audit_log, 5), 1000),
            report("Verification, with 31 recommendations", median_ms(lambda: verify(installation), 5), 1000),
        ]
    )


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None, refit_wait_seconds=600)
        with closing(new_installation(settings)) as installation:
            return 0 if _measure(installation) else 1


if __name__ == "__main__":
    sys.exit(main())
