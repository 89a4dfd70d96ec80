"""Simulating a table's runs, and storing what they gave."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.papers.catalogue import Run, Strict, Table
from benchmarks.papers.departures import DEPARTURES
from benchmarks.papers.measures import Doses, Finished
from engine.simulation import Simulation

RESULTS = Path(__file__).parent / "results"
_SLOPE_QUANTILES = 100


class Outcome(Strict):
    """`figures` has each measure's mean and standard deviation over the trials."""

    fingerprint: str
    trials: int
    figures: dict[str, tuple[float, float]]


def _curves_from_prior(design: dict[str, Any]) -> Iterator[list[float]]:
    """The CRM's own curve at evenly spaced quantiles of its slope's beta prior, computed without the engine."""
    prior, scores = design["priors"]["slope"], np.array(design["dose_scores"])
    for slope in stats.beta(prior["a"], prior["b"]).ppf(
        (np.arange(_SLOPE_QUANTILES) + 0.5) / _SLOPE_QUANTILES
    ):
        if design["model"] == "tanh":
            rates = ((np.tanh(scores) + 1) / 2) ** slope
        elif design["model"] == "logistic":
            rates = special.expit(design["intercept"] + slope * scores)
        else:
            below = special.ndtr((design["intercept"] + slope * scores) / design["sigma"])
            rates = 2 * below / (1 + below)
        yield rates.tolist()


def simulations(run: Run) -> Iterator[Simulation]:
    """One for each true curve; the trials are dealt among them in turn."""
    truth = {key: value for key, value in run.truth.items() if key != "sets"}
    design = DEPARTURES[run.departure].read(run.design) if run.departure else run.design
    if truth.get("tox") != "prior":
        yield Simulation(design, truth, run.trials, run.seed)
        return
    for tox in _curves_from_prior(run.design):
        yield Simulation(design, truth | {"tox": tox}, run.trials, run.seed)


def simulate_run(run: Run) -> Outcome:
    plans = [(simulation, Doses(simulation, run.truth.get("sets", {}))) for simulation in simulations(run)]
    values = np.empty((run.trials, len(run.measures)))
    for index in range(run.trials):
        simulation, doses = plans[index % len(plans)]
        trial = Finished(simulation, doses, simulation.trial(index))
        values[index] = [trial.measure(measure) for measure in run.measures]
    moments = zip(values.mean(axis=0).round(4), values.std(axis=0, ddof=1).round(4), strict=True)
    return Outcome(
        fingerprint=run.fingerprint, trials=run.trials, figures=dict(zip(run.measures, moments, strict=True))
    )


def stored(table: Table) -> dict[str, Outcome]:
    """By run, leaving out any whose settings or measures have changed since."""
    path = RESULTS / f"{table.name}.json"
    saved = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    found = ((run, Outcome(**saved[run.name])) for run in table.runs() if run.name in saved)
    return {
        run.name: outcome
        for run, outcome in found
        if outcome.fingerprint == run.fingerprint and outcome.figures.keys() >= set(run.measures)
    }


def store(table: Table, outcomes: dict[str, Outcome]) -> None:
    names = [run.name for run in table.runs() if run.name in outcomes]
    lines = ",\n".join(f"{json.dumps(name)}: {outcomes[name].model_dump_json()}" for name in names)
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{table.name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
