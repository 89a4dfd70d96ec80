import numpy as np
import pytest
from scipy import special

from engine import InputError, decide, load_design
from engine.designs.populations import fits
from engine.patients import Patient
from engine.posterior.fit import Effort
from engine.review import Review
from tests.engine.population_building import SKELETON, grouped, hierarchical_crm, levels

MIXED = "a1NNN b1NN c1T a2NN b2N c1N a3TN"


def rates_from_the_prior(model, borrowing, draws=400_000):
    """By draw, group and level, written out apart from the engine."""
    random, skeleton = np.random.default_rng(0), np.array(SKELETON)
    clear = 1 - np.array([0, *SKELETON])
    centre, sd = {
        "power": ([0], 2),
        "logistic": ([1], 2),
        "curve_free": (special.logit(clear[1:] / clear[:-1]), 3),
    }[model]
    effects = random.normal(centre, sd, (draws, 1 if borrowing else 3, len(centre)))
    if borrowing:
        effects = random.normal(
            effects, np.exp(random.uniform(-1, 1, effects.shape)), (draws, 3, len(centre))
        )
    if model == "curve_free":
        return 1 - np.cumprod(special.expit(effects), axis=2)
    if model == "power":
        return skeleton ** np.exp(effects)
    return special.expit(-3 + effects * (special.logit(skeleton) + 3))


@pytest.mark.parametrize("borrowing", [True, False])
@pytest.mark.parametrize("model", ["power", "logistic", "curve_free"])
def test_estimates_match_weighted_draws_from_the_prior(model, borrowing):
    rates = rates_from_the_prior(model, borrowing)
    weights = np.ones(len(rates))
    for patient in grouped(MIXED):
        p = rates[:, "abc".index(patient["group"]), patient["level"] - 1]
        weights *= p if patient["dlt"] else 1 - p
    rates, weights = rates.reshape(len(rates), -1), weights / weights.sum()
    tox = [
        dose.tox for dose in decide(hierarchical_crm(model=model, borrowing=borrowing), grouped(MIXED)).doses
    ]
    assert [t.mean for t in tox] == pytest.approx(weights @ rates, abs=0.012)
    assert [t.p_above for t in tox] == pytest.approx(weights @ (rates > 0.3), abs=0.02)
    assert weights @ (rates < [t.lower for t in tox]) == pytest.approx([0.025] * 12, abs=0.01)


def test_with_no_patients_the_shared_parameters_are_their_priors():
    found = decide(hierarchical_crm(model="logistic"), []).parameters
    assert tuple(found["mean"].model_dump().values()) == pytest.approx((1, 2, 1), abs=1e-6)
    assert tuple(found["log_sd"].model_dump().values()) == pytest.approx((0, 3**-0.5, 0), abs=1e-6)
    assert found["effect (a)"].sd == pytest.approx(np.sqrt(4 + np.sinh(2) / 2), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "text"),
    [
        ("power", MIXED),
        ("power", "a1" + "T" * 200),
        ("logistic", "a4" + "NT" * 100),
        ("logistic", "a1" + "T" * 300),
    ],
)
def test_one_group_matches_a_plain_sum_within_the_stated_error(model, text):
    """Alone, its effect's prior is a mixture of normals, so that one integral remains."""
    patients = [p for p in grouped(text) if p["group"] == "a"]
    effects, skeleton = np.linspace(-15, 25, 40_001), np.array(SKELETON)[:, None]
    nodes, widths = np.polynomial.legendre.leggauss(40)
    variances = 4 + np.exp(2 * nodes)[:, None]
    density = widths @ (
        np.exp(-((effects - (model == "logistic")) ** 2) / 2 / variances) / np.sqrt(variances)
    )
    power, logistic = skeleton ** np.exp(effects), special.expit(-3 + effects * (special.logit(skeleton) + 3))
    rates = power if model == "power" else logistic
    for p in patients:
        density *= rates[p["level"] - 1] if p["dlt"] else 1 - rates[p["level"] - 1]
    decision = decide(hierarchical_crm("a", model=model), patients)
    assert decision.accuracy.error < 2e-4
    expected = rates @ density / density.sum()
    assert [dose.tox.mean for dose in decision.doses] == pytest.approx(expected, abs=decision.accuracy.error)


@pytest.mark.parametrize(
    ("settings", "text", "expected"),
    [
        ({"guideline": "none"}, "a1N", "a2 b1 c1 d1"),
        ({"guideline": "1(m)"}, "a1N b1N", "a1 b1 c1 d1"),
        ({"guideline": "1(m)"}, "a1N b1NN", "a2 b2 c1 d1"),
        ({"guideline": "1(m)", "m": 2}, "a1N b1N", "a2 b2 c1 d1"),
        ({"guideline": "1(m)", "borrowing": False}, "a1N b1NNN", "a1 b2 c1 d1"),
        ({"guideline": "m/1(m+1)"}, "a1N b1NN", "a1 b1 c1 d1"),
        ({"guideline": "m/1(m+1)"}, "a1N b1NNN", "a2 b2 c1 d1"),
        # Cunanan (2015, section 3.3.1) gives these two as cases that 321 alone bars for the first group.
        ({}, "a1N b1NNN", "a1 b2 c1 d1"),
        ({}, "a1N b1NN c1N", "a1 b2 c1 d1"),
        ({}, "a1N b1N c1N d1N", "a2 b2 c2 d2"),
        ({}, "a1N b1N c1N d1?", "a1 b1 c1"),
        ({"safety": {"max_increase": 0.5}}, "a1NNN", "a1 b1 c1 d1"),
        ({}, "a1NNN a2NNN a3NNN a1N", "a4 b1 c1 d1"),
        ({"safety": {"skip_from": "current"}}, "a1NNN a2NNN a3NNN a1N", "a2 b1 c1 d1"),
        ({}, "a1NNNNNNNNNT", "a2 b1 c1 d1"),
        ({"safety": {"coherent": True}}, "a1NNNNNNNNNT", "a1 b1 c1 d1"),
        ({"safety": {"overdose": {"probability": 0.45}}}, "a1TN", ""),
        ({"safety": {"count_limit": {"min_patients": 2}}}, "b1NNN a1TT", "b2 c1 d1"),
    ],
)
def test_guidelines_and_limits(settings, text, expected):
    assert levels(decide(hierarchical_crm("abcd", **settings), grouped(text)).next) == expected


@pytest.mark.parametrize(
    ("text", "action", "following", "closed"),
    [
        ("", "start", "a1 b1", []),
        ("a1?", "start", "b1", []),
        ("a1? b1?", "wait", "", []),
        ("a1NNN", "escalate", "a2 b1", []),
        ("a1NNN b1T", "switch", "a2 b1", []),
        ("a1TT", "stay", "a1 b1", []),
        ("a1TTT", "start", "b1", ["a"]),
        ("a1TTT b1TTT", "stop", "", ["a", "b"]),
        ("a1NNN b1NNN a2NNN b2NN?", "wait", "", []),
        ("a1NNN b1NNN a2NNN b2NNN", "complete", "", []),
    ],
)
def test_the_action_over_all_groups(text, action, following, closed):
    decision = decide(hierarchical_crm("ab", max_patients=12), grouped(text))
    assert (decision.action, levels(decision.next), decision.details["closed_groups"]) == (
        action,
        following,
        closed,
    )
    assert decision.reasons


def test_a_group_closes_only_on_a_result_of_its_own():
    design, before = hierarchical_crm("abcde"), "a1NNT b1TT c1TT d1TT e1TT"
    decision = decide(design, grouped(before))
    assert decision.doses[0].tox.p_above > 0.8
    assert (decision.details["closed_groups"], decision.selected, decision.next[0].level) == ([], [], 1)
    assert decide(design, grouped(f"{before} a1T")).details["closed_groups"] == ["a"]


def test_a_quick_review_remembers_nothing_that_changes_a_later_one():
    used, history = hierarchical_crm(), hierarchical_crm().history()
    for p in grouped("a1NNT b1TT c1TT b1T c1N a1T"):
        history.add(Patient(0, (10.0,), p["dlt"], group="abc".index(p["group"])))
        fresh = hierarchical_crm()
        assert used.judge(Review(used, history, Effort.QUICK)) == fresh.judge(
            Review(fresh, history, Effort.QUICK)
        )


def test_the_figures_show_each_group_its_needs_and_the_borrowing():
    design, patients = hierarchical_crm("abcd"), grouped("a1N b1NN c1TTT")
    table, *charts = design.figures(design.history(), decide(design, grouped("a1N b1NN")))
    assert table.rows[0][3] == "Outcomes at 10 mg: 1 more of its own, or one in each of 2 more other groups"
    assert (
        table.rows[1][3]
        == "Outcomes at 10 mg: 1 more of its own, or 1 more from other groups, or one in each of 2 more other groups"
    )
    decision = decide(design, patients)
    table, *charts = design.figures(design.history(), decision)
    assert [chart.caption.split(".")[0] for chart in charts] == [
        "Next: 10 mg",
        "Next: 20 mg",
        "Closed",
        "Next: 10 mg",
    ]
    alone = decide(hierarchical_crm("abcd", borrowing=False), patients)
    assert decision.details["without_borrowing"]["tox"] == pytest.approx([d.tox.mean for d in alone.doses])


def test_a_sampler_that_does_not_converge_says_so(monkeypatch):
    for effort in fits.PLANS:
        monkeypatch.setitem(fits.PLANS, effort, fits.ChainLengths((8,), 1, 16, 16))
    decision = decide(hierarchical_crm(model="curve_free"), grouped(MIXED))
    assert "not_converged" in [reason.rule for reason in decision.reasons]
    assert decision.details["sampling"]["converged"] is False


@pytest.mark.parametrize("model", ["power", "logistic", "curve_free"])
def test_a_stored_design_reads_back_the_same(model):
    design = hierarchical_crm(model=model, skeleton={"halfwidth": 0.05, "prior_mtd": 3})
    assert load_design(design.to_dict()).to_dict() == design.to_dict()
    assert design.guideline == "m/1(m+1)"
    assert "3 of its own; or 1 of its own and 4 in all" in " ".join(design.describe())


def test_a_low_logistic_skeleton_is_warned_of():
    assert hierarchical_crm(model="logistic", skeleton=[0.05, 0.2, 0.3, 0.4]).warnings()
    assert not hierarchical_crm(model="logistic").warnings()


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"groups": "aba"}, "groups"),
        ({"cohort_size": 3}, "cohort_size"),
        ({"start_level": 2}, "start_level"),
        ({"skeleton": [0.1, 0.2]}, "skeleton"),
        ({"model": "logistic", "skeleton": [0.04, 0.2, 0.3, 0.4]}, "skeleton"),
        ({"stopping": [{"rule": "converged"}]}, "stopping.0.rule"),
        ({"priors": {"mean": {"dist": "normal", "mean": 0, "sd": 100}}}, "priors.mean.sd"),
        ({"priors": {"log_sd": {"dist": "uniform", "low": -9, "high": 1}}}, "priors.log_sd"),
        ({"model": "curve_free", "priors": {"mean": {"dist": "normal", "mean": 0, "sd": 1}}}, "priors.mean"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(settings, field):
    with pytest.raises(InputError) as refusal:
        hierarchical_crm(**settings)
    assert refusal.value.problems[0].field == field
