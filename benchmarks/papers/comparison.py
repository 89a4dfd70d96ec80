"""One of our figures beside the published one."""

import math
from typing import NamedTuple

from benchmarks.papers.catalogue import Block, Table, run_name
from benchmarks.papers.measures import SHARES_OF_TRIALS
from benchmarks.papers.running import Outcome

STANDARD_ERRORS = 3
_CLOSE_POINTS = 5


class Comparison(NamedTuple):
    """`published` is nan where there is none. `allowance` is the gap that chance and rounding can explain."""

    ours: float
    error: float
    published: float
    allowance: float

    @property
    def gap(self) -> float:
        return self.ours - self.published

    @property
    def close(self) -> bool:
        return round(abs(self.gap), 6) <= _CLOSE_POINTS

    @property
    def differs(self) -> bool:
        return abs(self.gap) > self.allowance


def compare(outcome: Outcome, measure: str, published: float, their_trials: int, decimals: int) -> Comparison:
    """No source gives its spread: a share's is binomial at the pooled rate, and any other is taken to be ours."""
    mean, spread = outcome.figures[measure]
    error = spread / math.sqrt(outcome.trials)
    if measure.split()[0] in SHARES_OF_TRIALS:
        pooled = (mean * outcome.trials + published * their_trials) / (outcome.trials + their_trials)
        spread = math.sqrt(pooled * (100 - pooled))
    combined = spread * math.sqrt(1 / outcome.trials + 1 / their_trials)
    return Comparison(mean, error, published, STANDARD_ERRORS * combined + 0.5 * 10.0**-decimals)


def compare_block(
    table: Table, block: Block, outcomes: dict[str, Outcome], check: str = ""
) -> dict[tuple[str, str], list[Comparison]]:
    """By scenario and arm, then by column."""
    found = {}
    for index, scenario in enumerate(table.scenarios):
        for arm in block.published:
            if (row := block.row(arm, index)) and (outcome := outcomes.get(run_name(arm, scenario, check))):
                their_trials = table.arms[arm].published_trials or table.published_trials
                found[scenario, arm] = [
                    compare(outcome, measure, published, their_trials, block.decimals)
                    for measure, published in zip(block.columns.values(), row, strict=True)
                ]
    return found
