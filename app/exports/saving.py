"""Exports for the operator, written to a file."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import get_args

from app.conduct.refits import settled
from app.downloads.download import Download, log_export
from app.errors import NotFound
from app.exports.datasets import Dataset, Format, export_dataset
from app.exports.transfer import export_archive
from app.reports.issuing import FIT_WAIT_SECONDS, Report, issue_report
from app.trials.members import find_trial
from app.trials.record import TrialRecord
from app.work import Actor, Installation
from engine import InputError
from engine.spec import unknown_name

_MAKERS: dict[str, Callable[[TrialRecord], Download]] = {
    "archive.zip": partial(export_archive, with_secrets=True),
    **{
        f"{dataset}.{format}": partial(export_dataset, dataset=dataset, format=format)
        for dataset in get_args(Dataset)
        for format in get_args(Format)
    },
    **{name: partial(issue_report, name=name) for name in get_args(Report)},
}


def save_export(installation: Installation, actor: Actor, *, code: str, what: str, output: Path) -> Download:
    if what not in _MAKERS:
        raise InputError("", unknown_name("export", what, _MAKERS))
    if output.exists():
        raise InputError("output", f"{output} exists already, and is left as it is.")
    with installation.reading(actor) as work:
        trial = find_trial(work, code)
        if trial is None:
            raise NotFound(f"There is no trial with the code {code}.")
        record = settled(TrialRecord(work, trial), FIT_WAIT_SECONDS)
        download = _MAKERS[what](record)
        log_export(record, download)
    try:
        with open(output, "xb", opener=partial(os.open, mode=0o600)) as file:
            file.write(download.content)
    except OSError as error:
        raise InputError("output", f"Cannot write {output}: {error.strerror}.") from None
    return download
