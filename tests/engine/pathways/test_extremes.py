import pytest

from benchmarks.designs import as_published
from engine import extreme_paths, load_design
from engine.designs.registry import example
from engine.pathways import extremes
from tests.engine.building import crm, design
from tests.engine.two_agents import LOW_SKELETONS


def course(path):
    return " ".join(
        f"{t.group or ''}{t.level}{t.outcomes}" for step in path.steps for t in step.cohort.treated
    )


def test_three_plus_three():
    found = extreme_paths(design("three_plus_three"))
    assert course(found.no_dlt) == "1NNN 2NNN 3NNN 4NNN 5NNN 5NNN"
    assert course(found.all_dlt) == "1TTT"
    assert found.all_dlt.summary == "After 3 patients: Stop with no dose."
    assert found.warnings == []


def test_draws_fall_high_and_groups_take_turns():
    assert course(extreme_paths(design("biased_coin", max_patients=6)).no_dlt) == "1N 2N 3N 4N 5N 5N"
    populations = load_design(example("hierarchical_crm") | {"groups": ["a", "b"], "max_patients": 6})
    assert course(extreme_paths(populations).no_dlt) == "a1N b1N a1N b1N a2N b2N"


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"safety": {"max_increase": 0.5}, "start_level": 2}, "never be recommended at 40 mg or above"),
        (
            {"max_patients": 9},
            "If no patient has a DLT, the trial ends with Drug A given no higher than 40 mg",
        ),
        ({"stopping": []}, "no safety rule stops the trial: it treats 30 patients"),
    ],
)
def test_warnings(settings, warning):
    (found,) = extreme_paths(crm(**settings)).warnings
    assert warning in found


def test_a_path_cut_short_claims_nothing(monkeypatch):
    monkeypatch.setattr(extremes, "MAX_STEPS", 2)
    found = extreme_paths(crm())
    assert (found.no_dlt.finished, len(found.no_dlt.steps), found.warnings) == (False, 2, [])


@pytest.mark.parametrize(("settings", "warned"), [({}, False), (LOW_SKELETONS, True)])
def test_a_rise_after_nothing_but_dlts_is_warned_of(settings, warned):
    warnings = extreme_paths(load_design(as_published("combo_i2d") | settings)).warnings
    assert any("every patient so far has had a DLT" in warning for warning in warnings) == warned
