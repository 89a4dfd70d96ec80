"""Simulation-based calibration of the hierarchical sampler: python -m benchmarks.sampler_calibration

Parameters are drawn from the prior and patients from the model, both written out here apart from the engine.
If the sampler is right, each true value's rank among its posterior draws is uniform.
"""

import sys

import numpy as np
from scipy import special, stats

from benchmarks.timing import report
from engine.arrays import Floats
from engine.posterior import mcmc_models as rows
from engine.posterior.mcmc import ChainLengths, Coefficient, Hierarchy, Spread, sample
from engine.posterior.mcmc_moves import CHAINS

GROUPS, LEVELS = 3, 3
SKELETON = np.array([0.1, 0.2, 0.35])
# One draw a chain: the chains are independent once warmed up, as the ranks must be.
PLAN = ChainLengths((20, 30, 10), stride=4, first=8, most=8)


def _shared(means: list[float], sd: float, spread: Spread) -> tuple[Coefficient, ...]:
    return tuple(Coefficient("", mean, sd, spread) for mean in means)


_SPREAD = Spread(0.39, 3, log_scale=False)
HIERARCHIES = {
    "curve_free": Hierarchy(rows.CURVE_FREE, _shared([2.2, 2.1, 1.5], 3, Spread(1 / np.e, np.e, True))),
    "parametric": Hierarchy(rows.PARAMETRIC, _shared([0, -2, 0.1, 0], 2, _SPREAD), tuple(np.log(SKELETON))),
    "nonparametric": Hierarchy(
        rows.NONPARAMETRIC,
        _shared([-2, -1, -1, 0, 0, 0], 3, _SPREAD) + (Coefficient("", 0, 5**0.5, None),) * 3,
    ),
    "trinary": Hierarchy(rows.TRINARY, _shared([-3, 2, 0.5, 1], 4, _SPREAD)),
}


def outcome_chances(model: int, effects: Floats) -> Floats:
    """Response alone, DLT alone, both and neither, by level and group."""
    level = np.arange(LEVELS)[:, None]
    if model == rows.CURVE_FREE:
        p = 1 - np.cumprod(special.expit(effects), axis=0)
        q = both = np.zeros_like(p)
    elif model == rows.PARAMETRIC:
        p = SKELETON[:, None] ** np.exp(effects[0])
        q = special.expit(effects[1] + effects[2] * level + effects[3] * level**2)
        both = p * q
    elif model == rows.TRINARY:
        p = special.expit(effects[0] + effects[3] * (level + 1))
        q, both = (
            (1 - p) * special.expit(effects[0] + effects[1] + effects[2] * (level + 1)),
            np.zeros_like(p),
        )
    else:
        phi, psi, log_ratio = effects.reshape(3, LEVELS, -1)
        odds, ratio = np.exp(phi).cumsum(axis=0), np.exp(log_ratio)
        p, q = odds / (1 + odds), special.expit(psi.cumsum(axis=0))
        a = 1 + (p + q) * (ratio - 1)
        both = (a - np.sqrt(a**2 - 4 * ratio * (ratio - 1) * p * q)) / (2 * (ratio - 1))
    return np.array([q - both, p - both, both, 1 - p - q + both]).clip(0, 1)


def _patients(model: int, effects: Floats, random: np.random.Generator) -> Floats:
    chances = np.moveaxis(outcome_chances(model, effects), 0, -1)
    seen = random.multinomial(
        random.integers(0, 7, (LEVELS, GROUPS)), chances / chances.sum(-1, keepdims=True)
    )
    response, dlt, both, neither = joint = np.moveaxis(seen, -1, 0)
    counts = np.zeros((rows.OUTCOMES, LEVELS, GROUPS))
    if model == rows.NONPARAMETRIC:
        counts[[rows.RESPONSE_ONLY, rows.DLT_ONLY, rows.BOTH, rows.NEITHER]] = joint
        return counts
    counts[rows.DLT], counts[rows.NO_DLT] = dlt + both, response + neither
    if model != rows.CURVE_FREE:
        counts[rows.RESPONSE] = response + both
        counts[rows.NO_RESPONSE] = neither + dlt * (model == rows.PARAMETRIC)
    return counts


def _ranks(hierarchy: Hierarchy, random: np.random.Generator) -> Floats:
    effects, means, spreads = [], [], []
    for _, mean, sd, spread in hierarchy.coefficients:
        if spread:
            low, high = spread[:2]
            mean = random.normal(mean, sd)
            sd = low * (high / low) ** random.random() if spread.log_scale else random.uniform(low, high)
            means.append(mean)
            spreads.append(sd)
        effects.append(random.normal(mean, sd, GROUPS))
    truth = np.array(effects)
    record = sample(hierarchy, _patients(hierarchy.model, truth, random), PLAN).record
    draws = np.concatenate([record.effects[-1].reshape(-1, CHAINS), record.shared[-1].reshape(-1, CHAINS)])
    return np.asarray((draws < np.concatenate([truth.ravel(), means, spreads])[:, None]).sum(axis=1))


def calibration_p_value(hierarchy: Hierarchy, trials: int) -> float:
    """The smallest p-value, after Bonferroni's correction, of tests that each parameter's ranks are uniform."""
    random = np.random.default_rng(0)
    ranks = np.array([_ranks(hierarchy, random) for _ in range(trials)])
    uniform = (ranks + random.random(ranks.shape)) / (CHAINS + 1)
    # Folding the ranks finds a posterior that is too wide or too narrow.
    tests = np.hstack([uniform, np.abs(2 * uniform - 1)]).T
    return min(len(tests) * min(float(stats.kstest(test, "uniform").pvalue) for test in tests), 1.0)


if __name__ == "__main__":
    results = [
        report(
            f"{name}: uniform ranks in 3,000 trials", calibration_p_value(h, 3000), 0.01, "p", at_least=True
        )
        for name, h in HIERARCHIES.items()
    ]
    sys.exit(not all(results))
