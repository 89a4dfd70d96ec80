"""A finished job as CSV and as PDF."""

from collections.abc import Iterator
from typing import Any, Literal

from app import clock
from app.clock import written_time
from app.downloads.document import Block, Document, as_pdf, facts, figure, heading, paragraph
from app.downloads.download import Download
from app.downloads.sheets import as_csv
from app.errors import Conflict
from app.ledger.chain import Tip
from app.simulations.scenario_form import assumptions
from app.simulations.service import changes_since
from app.simulations.tables import Job
from app.simulations.views import JobView, pace
from app.trials.record import TrialRecord
from engine import load_design
from engine.figures import Table
from engine.simulation import SimulationResult
from engine.simulation.result import Measures

Extension = Literal["csv", "pdf"]

_BY_DOSE = ("selection", "patients", "dlts", "responses")
_COLUMNS = ("scenario", "design", "measure", "at", "value", "standard_error", "trials", "seed")
Row = tuple[str, str, float, float | None]


def _leaves(measure: str, at: str, value: Any, error: Any, labels: list[str]) -> Iterator[Row]:
    if isinstance(value, dict):
        for key in value:
            yield from _leaves(measure, key, value[key], error[key], labels)
    elif isinstance(value, list):
        for label, one, its_error in zip(labels, value, error, strict=True):
            yield measure, f"{at}; {label}" if at else label, one, its_error
    elif value is not None:
        yield measure, at, value, error


def _rows(result: SimulationResult) -> Iterator[Row]:
    for slot in result.slots:
        for measure, truth in (("true_toxicity", slot.tox), ("true_response_rate", slot.eff)):
            if truth is not None:
                yield measure, slot.label, truth, None
    points = [" + ".join(f"{given:.6g}" for given in point) for point in result.true_curve or ()]
    for measure in Measures.model_fields:
        value, error = getattr(result, measure), getattr(result.errors, measure)
        if measure not in _BY_DOSE:
            labels = points if measure.startswith("curve") else result.dimensions[0].labels
            yield from _leaves(measure, "", value, error, labels)
        elif value is not None:
            yield from ((measure, slot.label, slot.of(value), slot.of(error)) for slot in result.slots)
    yield from (("sample_size", mark, size, None) for mark, size in result.sample_size.items())


def _finished(job: Job) -> JobView:
    if job.state != "done":
        raise Conflict("This simulation has not run to its end, so it has no files.")
    return JobView(job)


def results_csv(job: Job) -> bytes:
    view = _finished(job)
    size = view.plan.trials, view.plan.seed
    return as_csv(
        [_COLUMNS, *((r.scenario, r.design, *row, *size) for r in view.runs for row in _rows(r.result))]
    )


def _blocks(view: JobView, changes: list[str]) -> Iterator[Block]:
    yield facts([*view.facts, ("Software", f"Dosepath {view.job.version}")])
    yield from map(paragraph, filter(None, [view.caveat, *changes]))
    yield from figure(view.overview)
    for scenario in view.plan.scenarios:
        parts = view.figures(scenario)
        # Where the designs share a chart, paper can do without one for each.
        plotted = any(not isinstance(item, Table) for item in next(iter(parts.values())))
        for position, (title, figures) in enumerate(parts.items()):
            yield heading(f"{scenario['name']}: {title}")
            if not position:
                yield paragraph(pace(scenario))
                yield facts(assumptions(view.plan, scenario))
            for item in figures:
                if isinstance(item, Table) or not (position and plotted):
                    yield from figure(item)
    for contender in view.plan.designs:
        yield heading(f"Design: {contender.label}")
        yield from map(paragraph, load_design(contender.design).describe())


def results_file(record: TrialRecord, job: Job, extension: Extension) -> Download:
    view = _finished(job)
    assert view.basis is not None
    name, tip = f"simulation-{job.id}.{extension}", Tip(view.basis.audit_entry, view.basis.audit_head)
    if extension == "csv":
        return Download(name, results_csv(job), tip)
    document = Document(
        kind=f"Simulation {job.id}",
        code=record.code,
        title=record.title,
        warning="Simulated trials: do not dose from this",
        footer=f"Set up after audit entry {tip.length} · Issued {written_time(clock.now())}",
        head=tip.head,
        blocks=list(_blocks(view, changes_since(record, job))),
    )
    return Download(name, as_pdf(document), tip)
