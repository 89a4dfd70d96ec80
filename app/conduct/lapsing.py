"""Releasing the reservations whose time is up, so that the record says when each lapsed."""

import logging
from contextlib import AbstractContextManager
from functools import partial
from threading import Event

from sqlalchemy import exists, func, select
from sqlalchemy.orm import aliased

from app import clock
from app.conduct.reservations import release_lapsed
from app.conduct.tables import Reservation
from app.patients.tables import PatientVersion
from app.tasks import in_background
from app.trials.record import TrialRecord
from app.trials.tables import Trial, TrialState
from app.work import Installation

log = logging.getLogger(__name__)


def lapse_reservations(installation: Installation) -> None:
    ended = [
        exists().where(
            table.trial_id == Reservation.trial_id,
            table.seq > Reservation.seq,
            func.lower(table.patient_id) == func.lower(Reservation.patient_id),
        )
        for table in (aliased(Reservation), PatientVersion)
    ]
    locked = exists().where(TrialState.trial_id == Reservation.trial_id, TrialState.status == "locked")
    due = select(Reservation.trial_id).where(
        Reservation.lapses_at <= clock.now(), ~ended[0], ~ended[1], ~locked
    )
    with installation.reading() as work:
        trials = work.session.scalars(select(Trial).where(Trial.id.in_(due))).all()
    for trial in trials:
        with installation.writing() as work:
            release_lapsed(TrialRecord(work, trial))


def _sweep(installation: Installation, stopping: Event) -> None:
    while not stopping.is_set():
        try:
            lapse_reservations(installation)
        except Exception:
            log.exception("Lapsed reservations could not be released")
        stopping.wait(installation.settings.refit_sweep_seconds)


def running(installation: Installation) -> AbstractContextManager[None]:
    return in_background("reservations", partial(_sweep, installation))
