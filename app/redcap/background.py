"""The schedule. Every server process runs it; the lease lets only one of them make each pull."""

from contextlib import AbstractContextManager
from functools import partial

from app.redcap.pulling import due_trials, pull_if_due
from app.tasks import dispatched
from app.work import Installation

POLL_SECONDS = 2.0


def running(installation: Installation) -> AbstractContextManager[None]:
    due = partial(due_trials, installation)
    return dispatched("REDCap schedule", POLL_SECONDS, due, lambda trial, _: pull_if_due(installation, trial))
