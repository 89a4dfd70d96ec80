"""Refit time and memory of the two-agent designs, and the cost of a simulated trial. All patients are synthetic.

python -m benchmarks.two_agents
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.designs import as_published
from benchmarks.timing import median_ms, report
from engine import decide, load_design
from engine.designs.base import Design
from engine.history import History
from engine.patients import Patient
from engine.posterior.fit import Effort
from engine.review import Review

# Scenario 1 of Riviere (2014), by level of the first drug and then the second.
SCENARIO = [0.05, 0.10, 0.15, 0.10, 0.15, 0.30, 0.15, 0.30, 0.45, 0.30, 0.45, 0.50, 0.45, 0.55, 0.60]
REFITS: list[tuple[str, str, dict[str, Any], float]] = [
    ("combo_logistic", "", {}, 30),
    ("combo_logistic", ", time to event", {"late_onset": {"weights": "cheung_thall"}}, 50),
    ("combo_logodds", "", {}, 100),
    ("combo_six_parameter", "", {}, 100),
    ("combo_copula", ", Clayton", {}, 100),
    ("combo_copula", ", Gumbel", {"copula": "gumbel"}, 100),
    ("combo_i2d", "", {}, 100),
    ("pocrm", "", {}, 100),
    ("pocrm", ", maximum likelihood", {"estimate": "mle"}, 100),
    ("combo_up_down", "", {}, 100),
    ("combo_boin", "", {}, 100),
    ("combo_ewoc", "", {}, 100),
    ("combo_ewoc", ", scores", {"outcome": "nets"}, 100),
    ("combo_attribution", "", {}, 100),
]


def run_trial(design: Design, rates: Sequence[float], seed: int) -> History:
    """One trial under `judge` at the simulator's effort. On ranges, `rates` holds one rate for every dose."""
    history, tolerances = (
        design.history(),
        iter(np.random.default_rng(seed).random(design.max_patients).tolist()),
    )
    while places := design.judge(Review(design, history, Effort.QUICK)).next:
        for place in places:
            for _ in range(place.patients):
                amounts = place.amounts or design.grid.amounts[place.cell]
                history.add(Patient(place.cell, amounts, next(tolerances) < rates[place.cell]))
    return history


def _records(design: Design, seed: int) -> Iterator[dict[str, Any]]:
    patients = run_trial(design, SCENARIO if design.grid.discrete else [0.25], seed).patients
    for later, patient in zip(range(len(patients), 0, -1), patients, strict=True):
        record: dict[str, Any] = {"dose": patient.amounts, "dlt": patient.dlt}
        if "toxicities" in design.outcomes:
            record["score"] = 0.75 if patient.dlt else 0.15
        if "dlt_timing" in design.outcomes:
            record["followup_days"] = 3 * later
            record |= {"dlt_day": 2} if patient.dlt else {"dlt": None if later < 10 else False}
        yield record


def _refits(kind: str, variant: str, settings: dict[str, Any], target: float) -> Iterator[bool]:
    document: dict[str, Any] = as_published(kind) | settings | {"stopping": []}
    trials = [list(_records(load_design(document), seed)) for seed in range(9)]
    # With room for more patients, the rules must also find the next dose.
    design = load_design(document | {"max_patients": 90})
    times = [median_ms(partial(decide, design, patients), repeats=3) for patients in trials]
    name = f"{kind}{variant}, {document['max_patients']} patients"
    yield report(f"{name}: refit", float(np.median(times)), target)
    tracemalloc.start()
    decide(design, trials[int(np.argmax(times))])
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield report(
        f"  slowest of {len(trials)} trials ({max(times):.0f} ms): memory allocated", peak, 200, "MB"
    )


def _simulated_trial(kind: str, target: float, trials: int = 300) -> bool:
    design = load_design(as_published(kind))
    # Other trials first, which builds the tables.
    for seed in range(trials):
        run_trial(design, SCENARIO, trials + seed)
    started = time.process_time()
    for seed in range(trials):
        run_trial(design, SCENARIO, seed)
    mean = 1000 * (time.process_time() - started) / trials
    return report(f"{kind}: a simulated trial of {design.max_patients} patients", mean, target)


def main() -> int:
    met = [result for refit in REFITS for result in _refits(*refit)]
    met += [_simulated_trial("combo_logistic", 3.5), _simulated_trial("pocrm", 2)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
