"""What the alerts add to a refit and to a simulation, as the ratio of its time to the time outside them.

python -m benchmarks.alerts
"""

import statistics
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any
from unittest.mock import patch

from benchmarks.designs import as_published
from benchmarks.one_agent import ON_LEVELS
from benchmarks.simulation_rows import ROWS
from benchmarks.timing import report
from engine import decide, deciding, load_design, simulate
from engine.outcome_strings import parse_outcomes
from engine.simulation.referee import Referee

_MOST = 1.1
_TRIALS = {"crm": 2000, "boin": 2000, "hierarchical_crm": 5}


def ratio(work: Callable[[], object], repeats: int, owner: object, name: str) -> float:
    """Both times come from the same calls, so that a busy machine slows them alike."""
    alerts, inside, ratios = getattr(owner, name), [0.0], []

    def timed(*arguments: Any) -> Any:
        started = perf_counter()
        found = alerts(*arguments)
        inside[0] += perf_counter() - started
        return found

    work()
    with patch.object(owner, name, timed):
        for _ in range(repeats):
            inside[0], started = 0.0, perf_counter()
            work()
            whole = perf_counter() - started
            ratios.append(whole / (whole - inside[0]))
    return statistics.median(ratios)


def main() -> int:
    crm, met = load_design(as_published("crm")), []
    ended = "1NTN 1TNN 1NNN 1NNN 2NNN 2NNN 3TTT 2NNN 2NNN 2NNN"
    for patients in (ON_LEVELS, parse_outcomes("1NNN 2TTT 1NNN 1NNN"), parse_outcomes(ended)):
        work = partial(decide, crm, patients)
        name = f"crm refit of {len(patients)} patients, alerts: {len(work().alerts)}"
        met.append(report(name, ratio(work, 1000, deciding, "alerts_on_verdict"), _MOST, "x"))
    for row in ROWS:
        run = partial(simulate, row.design, row.scenarios[0], _TRIALS.get(row.name, 200))
        met.append(report(f"{row.name} simulation", ratio(run, 5, Referee, "alerts"), _MOST, "x"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
