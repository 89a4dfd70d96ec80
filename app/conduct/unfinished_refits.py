"""Finishing the refits that an upgrade, a stopped server or a fault left undone, though nobody opens the trial."""

import logging
from contextlib import AbstractContextManager
from functools import partial
from threading import Event

from sqlalchemy import ColumnElement, func, or_, select

import engine
from app.conduct.refits import refit
from app.conduct.tables import DoseCap, Recommendation
from app.ledger.tables import Recorded
from app.patients.tables import DltRefusal, PatientVersion
from app.tasks import repeated
from app.trials.tables import DesignVersion, Trial, TrialState
from app.work import Installation

log = logging.getLogger(__name__)


def _last(table: type[Recorded], *conditions: ColumnElement[bool]) -> ColumnElement[int]:
    newest = select(func.max(table.seq)).where(table.trial_id == Trial.id, *conditions)
    return func.coalesce(newest.scalar_subquery(), 0)


def finish_refits(installation: Installation, stopping: Event | None = None) -> None:
    behind = or_(
        *(
            _last(Recommendation) < _last(table)
            for table in (PatientVersion, DltRefusal, DoseCap, DesignVersion)
        )
    )
    running = _last(TrialState, TrialState.status == "closed") == 0
    upgraded = _last(Recommendation, Recommendation.engine_version == engine.__version__) < _last(
        Recommendation
    )
    with installation.reading() as work:
        started = _last(TrialState, TrialState.status != "draft") > 0
        trials = work.session.scalars(select(Trial).where(behind | (running & upgraded), started)).all()
    for trial in trials:
        if stopping and stopping.is_set():
            return
        try:
            refit(installation, trial)
        except Exception:
            log.exception("A refit could not be finished")


def running(installation: Installation) -> AbstractContextManager[None]:
    return repeated("refits", installation.settings.refit_sweep_seconds, partial(finish_refits, installation))
