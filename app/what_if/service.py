"""Looking ahead from a trial's record. Nothing here writes to it or is given its seed."""

import json
from functools import lru_cache

import engine
from app.conduct.standing import Standing
from app.conduct.taking import override_taken
from app.patients.roster import engine_patients, roster
from app.patients.tables import PatientVersion
from app.trials.record import TrialRecord
from app.what_if.figures import pathways_table
from engine.figures import Table
from engine.pathways import ExtremePaths, Pathways, PendingOutcomes
from engine.pathways.tree import Decided


def _design(record: TrialRecord) -> str:
    return json.dumps(record.design_version.design)


def _patients(record: TrialRecord) -> str:
    return json.dumps(engine_patients(roster(record)))


# A sampled model takes seconds for these. They are remembered by their whole input, so are never stale.
@lru_cache(maxsize=16)
def _pathways(design: str, patients: str, cohorts: int, decided: Decided | None) -> Pathways:
    loaded = engine.load_design(json.loads(design))
    return engine.pathways(loaded, json.loads(patients), cohorts, decided=decided)


@lru_cache(maxsize=16)
def _pending(design: str, patients: str) -> PendingOutcomes:
    return engine.pending_outcomes(engine.load_design(json.loads(design)), json.loads(patients))


@lru_cache(maxsize=16)
def _extremes(design: str) -> ExtremePaths:
    return engine.extreme_paths(engine.load_design(json.loads(design)))


def decided_instead(record: TrialRecord) -> Decided | None:
    """The open slots, where a signature or a cap has put them elsewhere than the present advice."""
    standing = Standing(record)
    slots, design = standing.conduct.unfilled, standing.design
    if not slots or standing.advice is None or list(slots) == standing.advice.slots:
        return None
    if any(slot.randomised for slot in slots) and not standing.revealed:
        return None
    data = {"dose": slots[0].dose, "group": slots[0].group}
    next_patient = PatientVersion(patient_id="", data=data, override_seq=override_taken(record, data))
    cohort = (
        engine_patients([*standing.patients, next_patient])[-1].get("cohort") if len(slots) == 1 else None
    )
    return Decided(tuple(slot.place(design) for slot in slots), cohort)


def trial_pathways(record: TrialRecord, cohorts: int = 1) -> Pathways:
    """Raises InputError, naming `cohorts`, where that many would take too many refits."""
    return _pathways(_design(record), _patients(record), cohorts, decided_instead(record))


def trial_pathways_table(record: TrialRecord, cohorts: int = 1) -> Table:
    return pathways_table(trial_pathways(record, cohorts))


def trial_pending_outcomes(record: TrialRecord) -> PendingOutcomes:
    return _pending(_design(record), _patients(record))


def design_check(record: TrialRecord) -> ExtremePaths:
    """The no-DLT and all-DLT paths from the first patient on, with the design's own warnings too."""
    paths = _extremes(_design(record))
    return paths.model_copy(update={"warnings": [*paths.warnings, *record.design.warnings()]})
