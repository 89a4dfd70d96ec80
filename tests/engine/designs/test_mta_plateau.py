import numpy as np
import pytest
from scipy import integrate, special, stats

from engine import decide
from engine.admission import read_history
from engine.designs.efficacy.plateau_correlated import population_rates
from engine.posterior.fit import Effort
from tests.engine.efficacy_building import advice, column, design, patients

FIRST_DLT = "1NNN 2NEN 3ENN 4ETE"
GROUPS = {"groups": ["positive", "negative"], "allocation": "posterior_mean"}
DELAYED = [
    *patients("1NNN 2NN"),
    {"level": 2, "dlt": False, "response": True, "response_day": 10},
    {"level": 3, "dlt": True, "response": True},
    {"level": 3, "dlt": False, "response": True, "response_day": 5, "response_followup_days": 20},
    {"level": 3, "dlt": False, "response_followup_days": 14},
]


def test_matches_dfmta():
    # mtaBin_next of the R package dfmta 1.7-6, averaged over five chains.
    decision = decide(design("mta_plateau"), FIRST_DLT)
    plateau = [0.0763, 0.1284, 0.1675, 0.2094, 0.2091, 0.2093]
    assert decision.details["plateau_probabilities"] == pytest.approx(plateau, abs=0.01)
    assert column(decision, "tox", "p_above") == pytest.approx(
        [0.0007, 0.0023, 0.0167, 0.1337, 0.3389, 0.4667], abs=0.01
    )
    assert column(decision, "eff", "p_above") == pytest.approx(
        [0.402, 0.6874, 0.8991, 0.9373, 0.9436, 0.9449], abs=0.01
    )
    # The top level is out of reach, so its share goes to the one below.
    assert decision.next[0].probabilities == pytest.approx([*plateau[:4], sum(plateau[4:]), 0], abs=0.01)
    assert not decision.accuracy.close_call


@pytest.mark.parametrize(
    ("link", "rate", "inverse"),
    [("logit", special.expit, special.logit), ("probit", special.ndtr, special.ndtri)],
)
def test_delayed_responses_match_a_brute_force_sum(link, rate, inverse):
    prior = [1, 2, 3, 0, 1, 1]
    chosen = design("mta_plateau", link=link, plateau_prior=prior)
    g0, g1 = np.meshgrid(np.linspace(-8, 22, 500), (np.arange(200) + 0.5) * 0.06)
    # Staggered rows keep a threshold from cutting every one at the same point between nodes.
    g0 += 0.06 * (np.arange(200)[:, None] * (5**0.5 - 1) / 2 % 1)
    rising = rate(g0 + g1 * inverse(chosen.efficacy_skeleton)[:, None, None])
    q = np.array([rising[np.minimum(range(6), plateau)] for plateau in range(6)]).swapaxes(0, 1)
    # Two responses have a whole window, on days 10 and 28, and one of them came by day 14.
    pending_weight = (1 + 14 / 56) / (2 + 1)
    weights = (1 - q[0]) ** 3 * (1 - q[1]) ** 2 * q[1] * q[2] ** 2 * (1 - pending_weight * q[2])
    weights *= np.exp(-g1 - g0**2 / 200) * np.array(prior)[:, None, None]
    weights /= weights.sum()
    decision = decide(chosen, DELAYED)
    assert decision.details["plateau_probabilities"] == pytest.approx(weights.sum(axis=(1, 2)), abs=1e-3)
    for dose, rates in zip(decision.doses, q, strict=True):
        assert dose.eff.mean == pytest.approx((weights * rates).sum(), abs=1e-3)
        tails = [weights[rates > limit].sum() for limit in (0.2, dose.eff.lower, dose.eff.upper)]
        assert tails == pytest.approx([dose.eff.p_above, 0.975, 0.025], abs=3e-3)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("history", [[], DELAYED, patients(FIRST_DLT + " 4EEN 5TEN 3ENN" * 5)])
def test_the_quick_fit_is_within_its_error(link, history):
    chosen = design("mta_plateau", link=link)
    quick, live = (
        chosen.fit(read_history(chosen, history), effort) for effort in (Effort.QUICK, Effort.STANDARD)
    )

    def answers(fit):
        eff = fit.efficacy[0]
        tails = [part.p_above(cell, 0.3) for part in (fit, eff) for cell in range(6)]
        return [*tails, *eff.means, *eff.plateau_probabilities]

    assert answers(quick) == pytest.approx(answers(live), abs=quick.error)


@pytest.mark.parametrize(("sd", "a"), [(0.05, 3), (1, -1), (6, 9), (200, -0.3)])
@pytest.mark.parametrize("probit", [False, True])
def test_the_patient_effect_is_integrated_out(sd, a, probit):
    def both(b):
        return (
            special.expit(b - 2)
            * (special.ndtr if probit else special.expit)(1 + a * b)
            * stats.norm.pdf(b, 0, sd)
        )

    expected = integrate.quad(both, -8 * sd, 8 * sd, points=[0, 2, -1 / a, -20, 20], limit=200)[0]
    rates = population_rates(
        np.array([[-2.0]]), np.array([[1.0]]), np.array([sd**-2.0]), np.array([a * 1.0]), probit
    )
    assert rates[0, 0, 0] == pytest.approx(expected, abs=1e-4)


def test_the_correlated_model_matches_drawing_each_patients_effect():
    narrow = {"dist": "normal", "mean": 0, "sd": 2}
    chosen = design("mta_plateau", correlated=True, priors={"b0": narrow, "g0": narrow})
    random, size = np.random.default_rng(0), 500_000
    sd, a = random.gamma(0.1, 10, size).clip(1e-30) ** -0.5, random.uniform(-10, 10, size)
    (b0, g0), (b1, g1) = random.normal(0, 2, (2, size)), random.exponential(1, (2, size))
    plateau, u, v = random.integers(6, size=size), *special.logit([chosen.skeleton, chosen.efficacy_skeleton])

    def a_patient(cell):
        b = sd * random.normal(size=size)
        return special.expit(b + b0 + b1 * u[cell]), special.expit(
            a * b + g0 + g1 * v[np.minimum(cell, plateau)]
        )

    (p1, q1), (p2, q2), (p3, q3), (p4, _) = map(a_patient, (0, 0, 3, 3))
    weights = (1 - p1) * (1 - q1) * (1 - p2) * (1 - q2) * p3 * q3 * (1 - p4)
    decision, (p, q) = decide(chosen, patients("1NN 4Bn")), a_patient(4)
    assert decision.doses[4].tox.mean == pytest.approx(np.average(p, weights=weights), abs=0.012)
    assert decision.doses[4].eff.mean == pytest.approx(np.average(q, weights=weights), abs=0.012)
    assert decision.parameters["a"].mean == pytest.approx(np.average(a, weights=weights), abs=0.15)
    assert decision.details["plateau_probabilities"] == pytest.approx(
        np.bincount(plateau, weights) / weights.sum(), abs=0.01
    )


def test_data_beyond_a_bounded_prior_leave_the_correlated_sample_usable():
    bounded = {
        "b0": {"dist": "uniform", "low": 0, "high": 3},
        "g0": {"dist": "uniform", "low": -3, "high": -1},
    }
    chosen = design("mta_plateau", correlated=True, priors=bounded)
    history = read_history(chosen, "1NNN 2NEN 3ENN 4EEE 4EEN 4NET 3EEN 3EEN 4EEN 4EEN")
    assert chosen.fit(history, Effort.STANDARD).error < 0.03


def test_each_correlated_group_keeps_its_own_efficacy():
    history = patients("1EEE 2EBE", group="good") + patients("1NNN 2NTN", group="poor")
    forward, backward = (
        column(decide(design("mta_plateau", correlated=True, groups=groups), history), "eff", "mean")
        for groups in (["good", "poor"], ["poor", "good"])
    )
    assert min(forward[:6]) > 0.8 > 0.2 > max(forward[6:])
    assert forward == pytest.approx(backward[6:] + backward[:6], abs=0.01)


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("1nnn", ("escalate", 2, 3)),
        ("1EEE 2EEE 3EEE 4EEE 5EEE 6EEE", ("deescalate", 1, 3)),
        # The start-up does not begin again after the top level.
        ("1EEE 2EEE 3EEE 4EEE 5EEE 6EEE 1EEE", ("stay", 1, 3)),
        # The plateau is at level 1, which has failed the efficacy test; level 2 is too new to take it.
        ("1NNN 1NNN 2NNT", ("stay", 2, 3)),
        ("1NNN 1NNN 2TTT 2TTT", ("stop",)),
    ],
)
def test_moves(history, expected):
    assert advice(design("mta_plateau", allocation="posterior_mean"), history) == expected


def test_the_seed_changes_only_the_draw():
    decisions = [decide(design("mta_plateau"), FIRST_DLT, seed).to_dict() for seed in range(8)]
    assert len({decision["next"][0]["level"] for decision in decisions}) > 1
    for key in ("reasons", "doses", "selected", "details"):
        assert all(decision[key] == decisions[0][key] for decision in decisions)


@pytest.mark.parametrize(
    ("positive", "negative", "action", "expected"),
    [
        ("1NEN", "", "escalate", [("positive", 2), ("negative", 1)]),
        ("1NEN", "1N", "switch", [("positive", 2), ("negative", 1)]),
        ("1NE?", "1NNN", "escalate", [("negative", 2)]),
        ("1NE?", "1??N", "wait", []),
        ("1NEN 2TTT 2TTT", "1NEN", "switch", [("positive", 1), ("negative", 1)]),
        ("1NEN 2TTT 2TTT", "1NNN 1NNN", "deescalate", [("positive", 1)]),
    ],
)
def test_groups_share_toxicity_and_nothing_else(positive, negative, action, expected):
    history = patients(positive, group="positive") + patients(negative, group="negative")
    decision = decide(design("mta_plateau", **GROUPS), history)
    assert (decision.action, [(entry.group, entry.level) for entry in decision.next]) == (action, expected)


def test_another_groups_patient_does_not_redraw_an_assignment():
    chosen, history = design("mta_plateau", groups=["a", "b"], s1=1), patients(FIRST_DLT, group="a")
    for seed in range(3):
        before, after = (decide(chosen, history + more, seed) for more in ([], patients("1?", group="b")))
        assert before.next[0] == after.next[0]
