"""Two-agent EWOC, and through it the rules that designs for pairs share."""

import numpy as np
import pytest
from scipy import special, stats

from engine import InputError, decide
from engine.admission import read_history
from tests.engine.two_agents import advice, decision, design, patients

KIND = "combo_ewoc"
TWO_PAIRS = "100+10NN 180+10N 100+18N"
SETTLED = "100+10NN 180+16N 120+30T 182+16N 160+18N 182+16.1T 100+40N"


@pytest.mark.parametrize(
    ("history", "settings", "wanted"),
    [
        ("", {}, ("start", (100, 10), (100, 10))),
        ("100+10?", {}, ("stay", (100, 10))),
        ("100+10N?", {}, ("wait",)),
        ("100+10NN", {}, ("switch", (180, 10), (100, 18))),
        ("100+10NN 180+10?", {}, ("switch", (100, 18))),
        ("100+10NN", {"max_patients": 3}, ("escalate", (180, 10))),
        ("100+10NN", {"safety": {"max_increase": 0.5}}, ("switch", (150, 10), (100, 15))),
        (
            "100+10NN 100+10NN 100+10NN 100+10NT",
            {"safety": {"coherent": True}},
            ("stay", (100, 10), (100, 10)),
        ),
        ("100+10TT 100+10TT 100+10TT", {}, ("stop",)),
        ("100+10TT 100+10TT", {"stopping": [], "safety": {"count_limit": {}}}, ("stop",)),
        (SETTLED, {"stopping": [{"rule": "contour_converged"}]}, ("complete",)),
    ],
)
def test_moves(history, settings, wanted):
    assert advice(KIND, history, **settings) == wanted


@pytest.mark.parametrize(("history", "ratio"), [(SETTLED, 0.01), ("100+10NN 100+10NN 100+10NN", 0.05)])
def test_the_contour_has_not_converged(history, ratio):
    assert decision(KIND, history, stopping=[{"rule": "contour_converged", "ratio": ratio}]).next


@pytest.mark.parametrize("quantile_range", ["clamp", "condition"])
def test_quantiles_with_scores_against_draws_from_the_prior(quantile_range):
    share, rho10, rho01, eta = stats.qmc.Sobol(4, rng=0).random(2**18).T
    l00, l10, l01 = special.logit([share * np.minimum(rho10, rho01), rho10, rho01])
    scores, weights = [0.1, 0.0, 0.4, 0.2], 1.0
    for (x, y), score in zip([(0, 0), (0, 0), (0.2, 0), (0, 0.2)], scores, strict=True):
        p = special.expit(l00 + (l10 - l00) * x + (l01 - l00) * y)
        weights *= p**score * (1 - p) ** (1 - score)
    # In the third pair the first patient moves B, at a bound of 0.3.
    mtd = (special.logit(0.33) - l00 - (l10 - l00) * 0.2) / (l01 - l00 + 100 * eta * 0.2)
    if quantile_range == "condition":
        weights *= (mtd >= 0) & (mtd <= 1)
    records = [p | {"score": score} for p, score in zip(patients(TWO_PAIRS), scores, strict=True)]

    found = decide(design(KIND, outcome="nets", quantile_range=quantile_range), records)

    quantile = found.details["mtd_quantiles"][0]
    assert np.average(mtd < quantile, weights=weights) == pytest.approx(0.3, abs=0.004)
    assert found.next[0].dose == [180, 10 + np.floor(80 * quantile) / 2]


def test_overdose_control_lowers_the_kept_drug_too():
    overdose = {"overdose": {"probability": 0.3}}
    found = decision(KIND, "100+10NN 100+10NN 500+50TT", safety=overdose)
    again = patients("100+10NN 100+10NN 500+50TT") + [{"dose": e.dose, "dlt": None} for e in found.next]
    chances = {tuple(d.dose): d.tox.p_above for d in decide(design(KIND, safety=overdose), again).doses}
    assert all(chances[tuple(entry.dose)] <= 0.3 for entry in found.next)
    assert len(found.next) == 2


def test_the_true_curve_lies_on_the_target():
    chosen, truth = design(KIND), {"rho00": 0.01, "rho10": 0.6, "rho01": 0.2, "eta": 10}
    assert chosen.true_dlt_probability(truth, (500, 10)) == pytest.approx(0.6)
    curve = chosen.true_mtd_curve(truth)
    assert [chosen.true_dlt_probability(truth, dose) for dose in curve] == pytest.approx([0.33] * 41)
    assert (curve[0][1], curve[-1][1]) == pytest.approx((50, 10))
    assert chosen.true_mtd_curve(truth | {"rho00": 0.4, "rho01": 0.5}) == []
    with pytest.raises(InputError, match="rho00"):
        chosen.true_mtd_curve(truth | {"rho00": 0.4})


def test_chart():
    chosen, records = design(KIND), patients("100+10NT")
    chart = chosen.figures(read_history(chosen, records), decide(chosen, records))[0]
    assert [series.label for series in chart.series] == [
        "95% credible band",
        "MTD curve",
        "No DLT",
        "DLT",
        "Advised",
    ]


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"cohort_size": 3}, "cohort_size"),
        ({"nets": {}}, "nets"),
        ({"stopping": [{"rule": "converged"}]}, "stopping"),
    ],
)
def test_refusals(settings, field):
    with pytest.raises(InputError, match=field):
        design(KIND, **settings)


def test_a_rule_that_fires_with_the_last_patient_is_reported():
    found = decision(KIND, SETTLED, max_patients=8, stopping=[{"rule": "contour_converged"}])
    assert [reason.rule for reason in found.reasons][:3] == ["max_patients", "contour_converged", "selection"]
