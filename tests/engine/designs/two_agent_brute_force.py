"""Posteriors of the two-agent examples on hard data, by weighing 17 million points from the prior.

It shares no code with the engine. Running this module rewrites the JSON file beside it, in a few minutes.
"""

import json
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from benchmarks.designs import as_published
from tests.engine.two_agents import LOW_SKELETONS, patients

RESULTS = Path(__file__).with_suffix(".json")
LONG = f"1.1{'N' * 9} 2.2{'TNNNNN' * 5} 3.2{'TNN' * 15} 4.2{'TTNNN' * 3} 2.3{'TNN' * 7}"
REVERSED = "1.1TTTTNN 3.2TNNNNNNNN 5.3NNNNNNNNN"
# Each drug looks harmless at the other's top level, which only a falling surface could fit.
BINDING = "1.1NNNNNN 5.1TTTTTN 1.3TTTTNN 5.3NNNNNT"
CASES = {
    "logistic, all DLTs": ("combo_logistic", {}, "1.1TTTTTT"),
    "logistic, falling rates": ("combo_logistic", {}, REVERSED),
    "logistic, constraint binding": ("combo_logistic", {}, BINDING),
    "logistic, 120 patients": ("combo_logistic", {}, LONG),
    "Clayton, 120 patients": ("combo_copula", {}, LONG),
    "Clayton, falling rates": ("combo_copula", {}, REVERSED),
    "Gumbel, all DLTs": ("combo_copula", {"copula": "gumbel"}, "1.1TTTTTT"),
    "I2D, 120 patients": ("combo_i2d", LOW_SKELETONS, LONG),
    "six parameters, 120 patients": ("combo_six_parameter", {}, LONG),
    "six parameters, falling rates": ("combo_six_parameter", {}, BINDING),
    "EWOC, 120 patients": ("combo_ewoc", {}, f"100+10{'N' * 20} 300+10{'TNN' * 20} 300+30{'TNNTN' * 8}"),
    "attribution, all kinds": ("combo_attribution", {}, f"100+10NNNN 300+20{'aNNTNNNNN' * 4} 200+50bNxNNN"),
}


def _grid_model(kind, settings, document):
    """The priors, the DLT rate at a pair of levels, and the constraint."""
    first, second = document.get("skeleton_a"), document.get("skeleton_b")
    if kind == "combo_logistic":
        u, v, wide = logit(first), logit(second), stats.norm(0, 10**0.5)
        return (
            [wide, stats.expon(), stats.expon(), wide],
            lambda b, j, k: expit(b[0] + b[1] * u[j] + b[2] * v[k] + b[3] * u[j] * v[k]),
            lambda b: np.all([b[1] + b[3] * x > 0 for x in v] + [b[2] + b[3] * x > 0 for x in u], axis=0),
        )

    def copula(t, j, k):
        u, v, g = first[j] ** t[0], second[k] ** t[1], np.maximum(t[2], 1e-7)
        if settings:
            return 1 - (1 - u) * (1 - v) * (1 + u * v * np.tanh(g / 2))
        return 1 - ((1 - u) ** -g + (1 - v) ** -g - 1) ** (-1 / g)

    def i2d(t, j, k):
        p, q = 1 - first[j], 1 - second[k]
        return 1 - p ** t[0] * q ** t[1] * np.exp(-t[2] * np.log(p) * np.log(q))

    def six(t, j, k):
        x, y = ((j + 1) / 5) ** t[3], ((k + 1) / 3) ** t[4]
        return 1 - 1 / (1 + t[0] * x + t[1] * y + t[2] * (x * y) ** t[5])

    return {
        "combo_copula": ([stats.gamma(2, scale=0.5)] * 2 + [stats.gamma(0.1, scale=10)], copula, None),
        "combo_i2d": ([stats.expon()] * 3, i2d, None),
        "combo_six_parameter": ([stats.gamma(0.3, scale=1 / 0.3)] * 3 + [stats.gamma(0.7)] * 3, six, None),
    }[kind]


def _ewoc(t, a, b):
    x, y, lowest = (a - 100) / 400, (b - 10) / 40, logit(t[0] * np.minimum(t[1], t[2]))
    return expit(lowest + (logit(t[1]) - lowest) * x + (logit(t[2]) - lowest) * y + 100 * t[3] * x * y)


def _attribution(t, a, b, cause=None):
    u, v = (0.05 + 0.25 * (a - 100) / 400) ** t[0], (0.05 + 0.25 * (b - 10) / 40) ** t[1]
    k = u * (1 - u) * v * (1 - v) * (np.exp(-t[2]) - 1) / (np.exp(-t[2]) + 1)
    cells = {"a": u * (1 - v) - k, "b": v * (1 - u) - k, "both": u * v + k}
    return cells[cause] if cause else sum(cells.values())


def brute_force(kind, settings, text):
    document, records = as_published(kind) | settings, patients(text)
    where = [tuple(r["dose"]) if "dose" in r else (r["level"][0] - 1, r["level"][1] - 1) for r in records]
    tallies = Counter((at, r["dlt"], r.get("attribution")) for at, r in zip(where, records, strict=True))
    places, allowed = sorted(set(where)), None
    if kind == "combo_ewoc":
        priors, rate = [stats.uniform()] * 4, _ewoc
    elif kind == "combo_attribution":
        priors, rate = [stats.uniform(0.2, 1.8)] * 2 + [stats.gamma(0.1, scale=10)], _attribution
    else:
        priors, rate, allowed = _grid_model(kind, settings, document)
        places = [(j, k) for j in range(5) for k in range(3)]
    quantiles = np.array([prior.ppf((np.arange(2**16) + 0.5) / 2**16) for prior in priors])
    sobol, sums, floor = stats.qmc.Sobol(len(priors), rng=1), np.zeros((len(places), 3)), 0.0
    for _ in range(256):
        picks = (sobol.random(2**16).T * 2**16).astype(int)
        t = np.array([row[pick] for row, pick in zip(quantiles, picks, strict=True)])
        t = t.compress(allowed(t), axis=1) if allowed else t
        weights = np.ones(t.shape[1])
        for at, n in Counter(where).most_common():
            for (place, dlt, cause), count in tallies.items():
                if place == at:
                    p = rate(t, *at, cause) if cause else rate(t, *at)
                    # Over the best that any rate could do, so that a weight can only fall from place to place.
                    weights *= ((p if dlt else 1 - p) * n / count) ** count
            t, weights = t.compress(weights > floor, axis=1), weights[weights > floor]
        floor = floor or 1e-7 * weights.max()
        for row, at in zip(sums, places, strict=True):
            p = rate(t, *at)
            row += weights @ p, weights @ (p > document["target"]), weights.sum()
    return {
        "mean": (sums[:, 0] / sums[:, 2]).round(5).tolist(),
        "p_above": (sums[:, 1] / sums[:, 2]).round(5).tolist(),
    }


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        lines = [f"  {json.dumps(name)}: {json.dumps(brute_force(*case))}" for name, case in CASES.items()]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
