import pytest

from engine import decide, extreme_paths, load_design, pathways, pending_outcomes
from engine.designs.registry import example
from engine.pathways import design_warnings, walk
from engine.pathways.remedies import stricter_limits
from tests.engine.building import crm, design, patients

RELEASED_BLRM = {key: value for key, value in example("blrm").items() if key not in ("priors", "safety")}


def outcomes(cohorts):
    return " ".join(f"{treated.level}{treated.outcomes}" for cohort in cohorts for treated in cohort.treated)


def every_history(chosen, depth, so_far=""):
    """Each with the checks that it trips, by `decide` alone."""
    decision = decide(chosen, so_far or [])
    if so_far:
        yield so_far.strip(), {alert.check for alert in decision.alerts}
    for entry in decision.next if depth else ():
        for dlts in range(entry.patients + 1):
            cohort = f" {entry.level}{'N' * (entry.patients - dlts)}{'T' * dlts}"
            yield from every_history(chosen, depth - 1, so_far + cohort)


@pytest.mark.parametrize("chosen", [crm(safety={"coherent": False}), design("boin", target=0.3)])
def test_the_shortest_history_and_its_limit_against_every_decision(chosen):
    found = extreme_paths(chosen).alert_walk
    histories = dict(every_history(chosen, found.cohorts))
    assert (found.cohorts, found.histories) == (5, len(histories))
    assert f"first 5 cohorts that follows the advice was walked, {len(histories)} in all" in found.summary
    assert {tripped.alert.check for tripped in found.tripped} == set().union(*histories.values()) != set()
    for tripped in found.tripped:
        check = tripped.alert.check
        assert check in histories[outcomes(tripped.cohorts)]
        assert len(tripped.cohorts) == min(
            len(h.split()) for h, checks in histories.items() if check in checks
        )
        if tripped.limit:
            document = chosen.to_dict()
            limited = load_design(document | {"safety": document["safety"] | tripped.limit})
            assert not any(check in checks for _, checks in every_history(limited, found.cohorts))


def test_a_return_to_three_dlts_in_three_is_prevented_by_the_usual_limit():
    toxic, _ = extreme_paths(crm()).alert_walk.tripped
    assert "TTT" in outcomes(toxic.cohorts)
    assert toxic.limit == {"count_limit": {"probability": 0.95, "min_patients": 3}}
    assert "“Limit on observed DLTs”" in toxic.remedy


def test_no_limit_is_offered_that_would_stop_on_one_dlt():
    # Only a limit from two patients bars 2 DLTs in 2, and at this target it would bar 1 in 2 as well.
    (high,) = extreme_paths(design("biased_coin", target=0.25)).alert_walk.tripped
    assert (outcomes(high.cohorts), high.limit) == ("1T 1T", None)
    assert high.remedy.startswith("None of the safety limits")


def test_no_limit_is_loosened():
    strict = design("boin", safety={"coherent": True, "count_limit": {"probability": 0.7, "threshold": 0.2}})
    assert [
        limits["count_limit"] for limits in stricter_limits(strict.safety) if "count_limit" in limits
    ] == [{"threshold": 0.2, "probability": 0.7, "min_patients": 2}]


def test_the_walk_says_how_far_it_went(monkeypatch):
    assert "the whole trial" in extreme_paths(design("three_plus_three", max_patients=6)).alert_walk.summary
    monkeypatch.setattr(walk, "MAX_HISTORIES", 10)
    found = extreme_paths(design("three_plus_three")).alert_walk
    assert (found.cohorts, found.histories, found.tripped) == (1, 4, [])
    assert "Later cohorts were not walked" in found.summary


def test_a_stop_on_one_dlt_is_warned_of():
    hasty = load_design(RELEASED_BLRM)
    (warning,) = design_warnings(hasty)
    assert "stop on one DLT (5 mg: 1 DLT in 3 patients)" in warning
    assert warning in extreme_paths(hasty).warnings


def test_so_is_one_that_comes_after_the_first_cohort():
    hasty = crm(cohort_size=1, safety={"count_limit": {"probability": 0.8, "min_patients": 2}})
    assert design_warnings(hasty) == []
    assert any("stop on one DLT" in warning for warning in extreme_paths(hasty).warnings)


def test_the_blrm_example_needs_no_warning():
    chosen = load_design(example("blrm"))
    assert design_warnings(chosen) == extreme_paths(chosen).warnings == []


@pytest.mark.parametrize(("reference", "warned"), [(4.9, True), (5, False), (120, False), (121, True)])
def test_a_reference_dose_outside_the_doses_is_warned_of(reference, warned):
    warnings = load_design(example("blrm") | {"reference_dose": reference}).warnings()
    assert any("reference dose" in warning for warning in warnings) == warned


@pytest.mark.parametrize(
    "chosen", [crm(safety={"coherent": False}), design("three_plus_three", cohort_size=6)]
)
def test_every_pathway_has_the_alerts_of_its_decision(chosen):
    for path in pathways(chosen, "1NNN", cohorts=3).paths:
        assert path.advice.alerts == decide(chosen, f"1NNN {outcomes(path.cohorts)}").alerts


def test_pending_outcomes_that_would_raise_an_alert_are_counted():
    found = pending_outcomes(design("boin", target=0.3), patients("1NT?"))
    assert [[alert.check for alert in s.advice.alerts] for s in found.scenarios] == [[], ["high_rate"]]
    assert found.summary.endswith("An alert would be raised in 1 of the 2 cases shown.")
