"""Refit and simulation times of the designs that use efficacy. All patients are synthetic."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from benchmarks.designs import as_published
from benchmarks.timing import median_ms, report
from engine import decide, load_design
from engine.designs.base import Design
from engine.designs.efficacy.vaccine_stages import plan_second_stage, remembered_fit
from engine.history import History
from engine.patients import Patient
from engine.posterior.fit import Effort
from engine.review import Review, Verdict


class Truth(NamedTuple):
    """Rates by cell, or by schedule."""

    tox: Sequence[float]
    eff: Sequence[float]


TRUTHS = {
    "mta_plateau": Truth([0.02, 0.05, 0.1, 0.2, 0.35, 0.5], [0.1, 0.3, 0.5, 0.5, 0.5, 0.5]),
    "combo_mta": Truth(
        [0.08, 0.12, 0.15, 0.3, 0.1, 0.15, 0.3, 0.45, 0.15, 0.3, 0.45, 0.55],
        np.repeat([0.25, 0.4, 0.55], 4).tolist(),
    ),
    "efftox": Truth([0.05, 0.1, 0.15, 0.2, 0.4], [0.2, 0.4, 0.6, 0.8, 0.9]),
    "boin12": Truth([0.05, 0.1, 0.2, 0.3, 0.5], [0.1, 0.3, 0.5, 0.55, 0.55]),
    "vaccine_schedules": Truth([0.05] * 4, [0.9] * 4),
}


def trial(design: Design, seed: int) -> Iterator[tuple[History, Verdict]]:
    """Each history of one simulated trial, with its quick verdict."""
    truth, history, generator = TRUTHS[design.type], design.history(), np.random.default_rng(seed)
    while True:
        verdict = design.judge(Review(design, history, Effort.QUICK, seed))
        yield history, verdict
        if not verdict.next:
            return
        for place in verdict.next:
            at = place.cell if design.agents else place.group
            for tox, eff in generator.random((place.patients, 2)).tolist():
                responds = eff < truth.eff[at]
                size = generator.lognormal(0.3 * at, 0.8) if responds and not design.agents else None
                amounts = design.grid.amounts[place.cell]
                history.add(
                    Patient(place.cell, amounts, tox < truth.tox[at], responds, place.group, magnitude=size)
                )


def records(design: Design, seed: int, patients: int) -> list[dict[str, Any]]:
    *_, (history, _) = trial(design, seed)
    return [
        {"dlt": p.dlt, "response": p.response, "magnitude": p.magnitude}
        | (
            {"dose": p.amounts if len(p.amounts) > 1 else p.amounts[0]}
            if p.amounts
            else {"group": design.group_names[p.group]}
        )
        for p in history.patients[:patients]
    ]


def refit_ms(design: Design) -> float:
    """The median over nine full trials."""
    times = [
        median_ms(partial(decide, design, records(design, seed, design.max_patients)), 5) for seed in range(9)
    ]
    return float(np.median(times))


def stage_two_ms(schedules: int) -> float:
    """The slowest of five undecided first stages, with nothing remembered."""
    design = load_design(as_published("vaccine_schedules") | {"groups": list("ABCD"[:schedules])})
    stages = (records(design, seed, 10 * schedules) for seed in count())
    undecided = (stage for stage in stages if decide(design, stage).details["predictive_power"])

    def afresh(stage: list[dict[str, Any]]) -> None:
        plan_second_stage.cache_clear()
        remembered_fit.cache_clear()
        decide(design, stage)

    return max(median_ms(partial(afresh, next(undecided)), 1) for _ in range(5))


def trial_ms(design: Design, trials: int) -> float:
    seeds = count()
    return median_ms(lambda: [list(trial(design, next(seeds))) for _ in range(trials)], 1) / trials


def agreement(design: Design, trials: int) -> float:
    """The percentage of quick verdicts whose action and doses are those of the live engine."""

    def gist(verdict: Verdict) -> object:
        return verdict.action, [place[:3] for place in verdict.next]

    same = [
        gist(quick) == gist(design.judge(Review(design, history, Effort.STANDARD, seed)))
        for seed in range(trials)
        for history, quick in trial(design, seed)
    ]
    return 100 * sum(same) / len(same)


def main() -> int:
    designs = {kind: load_design(as_published(kind)) for kind in TRUTHS}
    refits = {"mta_plateau": 30, "combo_mta": 100, "efftox": 100}
    trials = {"mta_plateau": 15, "combo_mta": 50, "vaccine_schedules": 50, "boin12": 15, "efftox": 100}
    met = [
        *(
            report(f"{kind}: decide on a full trial", refit_ms(designs[kind]), ms)
            for kind, ms in refits.items()
        ),
        *(report(f"vaccine_schedules: size stage 2 of {k} schedules", stage_two_ms(k), 2000) for k in (2, 4)),
        *(
            report(f"{kind}: one simulated trial", trial_ms(designs[kind], 30), ms)
            for kind, ms in trials.items()
        ),
        *(
            report(f"{kind}: quick verdicts that agree", agreement(designs[kind], 20), 98, "%", at_least=True)
            for kind in trials
        ),
    ]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
