import pytest

from tests.engine.building import advice, design, graded, table


@pytest.mark.parametrize(
    ("settings", "history", "expected"),
    [
        ({}, "", ("start", 1, 1)),
        ({"start_level": 5}, "", ("start", 5, 3)),
        ({}, "1N 2?", ("wait",)),
        ({}, graded(1, 2, 1), ("escalate", 4, 1)),
        ({}, graded(2, 1, 2), ("stay", 3, 2)),
        ({}, "1N 2T", ("stay", 2, 2)),
        ({}, "1N 2TNN", ("stay", 2, 3)),
        ({}, "1N 2TNN 2NNN", ("escalate", 3, 3)),
        ({}, "1N 2N 3N 4N 5N", ("stay", 5, 2)),
        ({"step": 2}, "1N", ("escalate", 3, 1)),
        ({"step": 3}, "1N 4N", ("escalate", 5, 1)),
        ({"step": 2}, "1N 3TT", ("deescalate", 2, 3)),
        ({"step": 2, "safety": {"max_increase": 1.0}}, "1N", ("escalate", 2, 1)),
    ],
)
def test_the_rule(settings, history, expected):
    assert advice(design("accelerated_titration", **settings), history) == expected


def test_only_patients_graded_0_or_1_are_flagged_to_go_up():
    history, title = [*graded(0, 2, 1), {"level": 4, "dlt": False}], "Patients who may go up next cycle"
    assert table(design("accelerated_titration", intra_patient=True), title, history) == [
        ["Patient 1", "10 mg", "0", "20 mg"],
        ["Patient 3", "40 mg", "1", "80 mg"],
    ]
    assert table(design("accelerated_titration"), title, history) == []


def test_nobody_is_flagged_to_go_up_to_a_level_that_is_too_toxic():
    history = [*graded(0, 0), *[{"level": 3, "dlt": True}] * 2]
    rows = table(
        design("accelerated_titration", intra_patient=True), "Patients who may go up next cycle", history
    )
    assert [row[0] for row in rows] == ["Patient 1"]
