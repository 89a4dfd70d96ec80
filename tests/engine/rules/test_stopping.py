"""Each stopping rule at its boundary, on counts under Beta(1, 1), against scipy's beta distribution."""

import pytest
from scipy.stats import beta

from engine import decide
from engine.review import Place
from engine.rules.stopping import NoGain, Settled
from engine.wording import percent
from tests.engine.building import crm, design, patients, review_of

# BOIN and the keyboard stay at 20 mg, with 2 DLTs in 6.
STAYING = "1NNN 2NNT 2NTN"
HAIR = 1e-6


def course_of(chosen, history):
    return chosen.courses(review_of(chosen, history))[0]


def fired(rule, history=STAYING, kind="keyboard", **settings):
    chosen = design(kind, target=0.3, stopping=[rule], safety={"count_limit": None}, **settings)
    return [
        reason.text for reason in decide(chosen, patients(history)).reasons if reason.rule == rule["rule"]
    ]


def width(dlts, patients):
    lower, upper = beta.interval(0.95, 1 + dlts, 1 + patients - dlts)
    return upper - lower


def test_lowest_too_toxic():
    # 2 in 3 against a half is 11/16.
    rule = {"rule": "lowest_too_toxic", "threshold": 0.5, "probability": 0.68}
    assert fired(rule, "1TTN") == [
        "The chance that the DLT rate exceeds 50% even at the lowest dose, 10 mg, is 68.8% (limit 68%)."
    ]
    assert not fired(rule | {"probability": 11 / 16}, "1TTN")
    assert not fired(rule, "2NNN 1TT")


def test_lowest_too_toxic_by_default_stops_above_90_percent():
    # 91.6% and 87.4%.
    assert fired({"rule": "lowest_too_toxic"}, "1TTN")
    assert not fired({"rule": "lowest_too_toxic"}, "1TNN 1TTN")


def test_patients_at_dose():
    rule = {"rule": "patients_at_dose", "patients": 6}
    assert fired(rule) == ["20 mg has been given to 6 patients (6 needed)."]
    assert not fired(rule | {"patients": 7})
    # It counts patients, and needs no outcome.
    assert fired(rule | {"patients": 3}, "2??? 1NNN")


def test_precision():
    limit = width(2, 6)
    assert fired({"rule": "precision", "width": 0.7}) == [
        f"The 95% interval at 20 mg is {percent(limit)} wide (under 70% needed)."
    ]
    assert fired({"rule": "precision", "width": limit + HAIR})
    assert not fired({"rule": "precision", "width": limit})


def test_target_probability():
    chance = beta.cdf(0.35, 3, 5) - beta.cdf(0.25, 3, 5)
    assert fired({"rule": "target_probability", "probability": 0.2}) == [
        f"The chance that 20 mg lies in the target interval is {percent(chance)} (over 20% needed)."
    ]
    assert not fired({"rule": "target_probability", "probability": chance})


def test_settled():
    def recommend(course):
        return Place(int(sum(p.dlt for p in course.history.patients if p.amounts == (20,)) <= 3))

    def settled(probability):
        return Settled(patients=2, probability=probability).fires(
            course_of(design("boin"), STAYING), Place(1), recommend
        )

    holds = 1 - 2 / 6 * 3 / 7
    assert (
        settled(0.5)
        == "The chance that 20 mg is still recommended after 2 more patients is 85.7% (over 50% needed)."
    )
    assert settled(holds - HAIR)
    assert not settled(holds)


def test_settled_keeps_apart_the_paths_whose_last_cohorts_differ():
    def recommend(course):
        """Leaves the dose at the second DLT of a cohort."""
        return Place(int(sum(patient.dlt for patient in course.history.last_cohort) < 2))

    def holds(dlts, treated, in_cohort, left):
        if in_cohort == 2 or not left:
            return in_cohort < 2
        risk, so_far = dlts / treated, in_cohort if treated % 3 else 0
        toxic, clear = (holds(dlts + x, treated + 1, so_far + x, left - 1) for x in (1, 0))
        return risk * toxic + (1 - risk) * clear

    course, chance = course_of(design("boin"), STAYING), holds(2, 6, 0, 6)
    assert Settled(patients=6, probability=chance - HAIR).fires(course, Place(1), recommend)
    assert not Settled(patients=6, probability=chance + HAIR).fires(course, Place(1), recommend)


def greatest_change(dlts, patients):
    return max(abs(width(dlts + more, patients + 3) - width(dlts, patients)) for more in range(4))


@pytest.mark.parametrize(("history", "dlts"), [(STAYING, 2), ("2TTT 2TTN", 5)])
def test_no_gain(history, dlts):
    def no_gain(gain):
        return NoGain(gain=gain).fires(course_of(design("boin"), history), Place(1), lambda _: Place(1))

    change = greatest_change(dlts, 6)
    assert no_gain(0.5) == (
        "No result of 3 more patients could change the width of the interval at 20 mg by more than "
        f"{percent(change)} (under 50% needed)."
    )
    assert no_gain(change + HAIR)
    assert not no_gain(change)


def test_no_gain_over_several_cohorts():
    rule, longer = {"rule": "no_gain", "times": 2}, STAYING + " 2NNT"
    now, before = greatest_change(3, 9), greatest_change(2, 6)
    assert now < before
    assert f"by more than {percent(now)}" in fired(rule | {"gain": before + HAIR}, longer)[0]
    assert not fired(rule | {"gain": before - HAIR}, longer)
    # A cohort earlier, there were too few outcomes, or no cohort at all.
    assert not fired(rule | {"gain": 0.9})
    assert not fired(rule | {"gain": 0.9, "min_outcomes": 3}, "2nnt 2NNT")


def test_converged():
    # The posterior mean went from 2/5 to 3/8.
    assert fired({"rule": "converged", "change": 0.03}) == [
        "The last cohort moved the estimate at 20 mg by 0.0250 (under 0.03 needed)."
    ]
    assert not fired({"rule": "converged", "change": 0.025})


def test_converged_follows_the_estimate_that_a_model_uses():
    history = "1NNN 2NNN 3NNT 3NTN"
    now, before = (decide(crm(), given).doses[2].tox.estimate for given in (history, history[:-5]))
    for margin, action in ((1e-4, "complete"), (-1e-4, "stay")):
        rule = {"rule": "converged", "change": abs(now - before) + margin}
        assert decide(crm(stopping=[rule]), history).action == action


@pytest.mark.parametrize(
    ("rule", "errors"), [({"rule": "precision"}, 2), ({"rule": "no_gain"}, 4)], ids=["precision", "no_gain"]
)
def test_a_width_is_in_doubt_by_the_error_of_every_limit_behind_it(rule, errors):
    key, value = ("width", width(2, 6)) if errors == 2 else ("gain", greatest_change(2, 6))
    for gap, doubts in ((errors - 0.1, 1), (errors + 0.1, 0)):
        chosen = design("boin", stopping=[rule | {key: value + gap * 0.001}])
        review = review_of(chosen, STAYING)
        review.fit.error = 0.001
        chosen.stopping[0].fires(chosen.courses(review)[0], Place(1), lambda _: Place(1))
        assert review.doubts.count == doubts


@pytest.mark.parametrize(
    ("rule", "condition"),
    [
        ({"rule": "precision", "width": 0.3}, "the 95% interval there is under 30% wide"),
        (
            {"rule": "target_probability", "probability": 0.5},
            "the chance that it lies in the target interval is above 50%",
        ),
        (
            {"rule": "settled", "patients": 4, "probability": 0.8},
            "the recommendation has more than a 80% chance of surviving 4 more patients",
        ),
        (
            {"rule": "no_gain", "gain": 0.05},
            "no result of 3 more patients could change the width of the 95% interval there by 5%",
        ),
        (
            {"rule": "no_gain", "gain": 0.05, "times": 2},
            "no result of 3 more patients could change the width of the 95% interval there by 5%, after each of 2 "
            "cohorts in a row",
        ),
        ({"rule": "converged"}, "a cohort moves the estimate there by less than 0.005"),
    ],
)
def test_a_rule_on_the_posterior_in_prose(rule, condition):
    assert design("keyboard", stopping=[rule]).describe()[-1] == (
        f"With at least 6 outcomes at the recommended dose, the trial is complete once {condition}."
    )


def test_the_other_rules_in_prose():
    listed = [{"rule": "lowest_too_toxic"}, {"rule": "patients_at_dose", "patients": 9}]
    assert design("boin", stopping=listed).describe()[-1] == (
        "The trial stops with no dose if, with at least 3 patients at the lowest dose, the chance that its DLT rate "
        "exceeds 25% is above 90%. The trial is complete once the recommended dose has 9 patients."
    )
