"""The limits of a 3+3 are made for six patients. Expected values are the rule, applied by hand."""

from itertools import product

import pytest

from engine import decide
from engine.admission import read_history
from tests.engine import efficacy_building
from tests.engine.building import advice, design, patients

STAGED = [
    design("three_plus_three", max_patients=45),
    design("a_plus_b", max_patients=45, a=3, b=3, c=1, d=1, e=1),
    design("accelerated_titration", max_patients=45),
]


@pytest.mark.parametrize("staged", STAGED, ids=lambda staged: staged.type)
@pytest.mark.parametrize(
    ("history", "expected", "selected"),
    [
        ("1NNN 2NNN 3NTT 2NNN 2NNNNTNNNNT", ("complete",), [2]),
        ("1NNT 1NNN 1T", ("escalate", 2, 3), [1]),
        ("1NNT 1NNT 1NNNNNN", ("stop",), []),
        ("1NNN 2NNN 1nnntnnnnntnn 3NNN", ("escalate", 4, 3), [3]),
        # Backfill neither fills a stage nor holds one up.
        ("1NNN 2NNN 2nnn 3TT", ("deescalate", 2, 3), [2]),
        ("1NNT 1nnn", ("stay", 1, 3), []),
        ("1NNT 1NNN 1p", ("escalate", 2, 3), [1]),
        ("1NNT 1NNN 1?", ("wait",), [1]),
        ("1NNT 1NNN 2TT 1p", ("wait",), [1]),
    ],
)
def test_only_the_two_stages_count(staged, history, expected, selected):
    assert advice(staged, history) == expected
    assert [dose.level for dose in decide(staged, patients(history)).selected] == selected


def test_other_stage_sizes():
    two_plus_four = design("a_plus_b", a=2, b=4, c=1, d=1, e=2)
    assert advice(two_plus_four, "1NT 1NNNT 1T") == ("escalate", 2, 2)
    assert advice(two_plus_four, "1NT 1NNTT") == ("stop",)


def test_the_count_limit_watches_the_other_patients():
    history = "1NNN 2NNN 2tttttt"
    assert advice(design("three_plus_three"), history) == ("escalate", 3, 3)
    assert advice(design("three_plus_three", safety={"count_limit": {}}), history) == ("deescalate", 1, 3)


def test_the_reason_names_those_who_are_not_counted():
    reason = decide(STAGED[0], patients("1NNN 1tnt")).reasons[0].text
    assert "0 of 3 patients at 10 mg had a DLT (not counting 2 DLTs in 3 patients" in reason


def test_histories_with_the_same_sufficient_statistics_get_the_same_advice():
    staged, seen = STAGED[0], {}
    for first, last in product(product("NT?ntp", repeat=3), ("NNNN", "NNN 2NNN")):
        history = f"1{''.join(first)}{last}"
        key = staged.sufficient_statistics(read_history(staged, patients(history)))
        assert key is not None
        found = advice(staged, history)
        assert seen.setdefault(key, found) == found, history


def test_backfill_stays_out_of_the_zones():
    zones = efficacy_building.design("combo_mta")
    backfill = [{"level": [1, 1], "dlt": place < 2, "backfill": True} for place in range(13)]
    found = decide(zones, [*efficacy_building.patients("1.1NNN"), *backfill])
    assert [(entry.level, entry.patients) for entry in found.next] == [([1, 2], 3), ([2, 1], 3)]
    assert "3+3 start-up" in found.reasons[-1].text
