from xml.etree import ElementTree

import pytest

from app.charts.swimmer import draw_swimmer, swimmer_table
from app.patients.roster import roster
from app.patients.tables import PatientVersion
from app.recording.figures import patients_table, swimmer
from engine import load_design
from engine.designs.registry import example
from tests.people import ok
from tests.records import acting

DESIGN = load_design(example("boin12") | {"dlt_window_days": 28, "response_window_days": 56})
DOSE = DESIGN.agents[0].doses[1]


def patient(name="P1", **data):
    return PatientVersion(
        patient_id=name, entered_seq=2, data={"dose": DOSE, **data}, expected=[{"dose": DOSE}]
    )


@pytest.mark.parametrize(
    ("data", "followed", "outcomes"),
    [
        ({}, "", "Pending"),
        ({"followup_days": 9}, "9", "Pending (day 9)"),
        ({"dlt": True, "response": True}, "", "DLT; Response"),
        ({"dlt": False, "response": False}, "56", "No DLT (day 28); No response (day 56)"),
        ({"dlt": False, "followup_days": 20, "evaluable": False}, "20", "No DLT (day 20)"),
        (
            {"treated_on": "2024-02-20", "dlt": True, "dlt_on": "2024-03-01", "response_followup_days": 30},
            "30",
            "DLT (day 10); Pending (day 30)",
        ),
    ],
)
def test_a_lane_shows_only_days_that_are_known(data, followed, outcomes):
    assert swimmer_table(swimmer(DESIGN, [patient(**data)])).rows[0][2:4] == [followed, outcomes]


def test_marks_lie_in_proportion_to_the_windows_and_text_stays_text():
    picture = ElementTree.fromstring(draw_swimmer(swimmer(DESIGN, [patient("<b>&", followup_days=7)]), 560))
    dlt_window, response_window = picture.findall("{*}rect")
    day = float(dlt_window.get("width")) / 28
    assert float(response_window.get("width")) == pytest.approx(56 * day, abs=0.05)
    assert float(picture.find("{*}circle").get("cx")) == pytest.approx(
        float(dlt_window.get("x")) + 7 * day, abs=0.05
    )
    assert "<b>&" in picture.itertext()


@pytest.mark.sqlite_only
def test_the_table_leaves_out_empty_columns(site):
    trial = site.trial(DESIGN.to_dict())
    ok(trial.put("P1", level=1, dlt=True, dlt_day=30))
    ok(trial.put("P2", level=1, response=False))
    with acting(trial, trial.statistician) as record:
        table, empty = patients_table(record, roster(record)), patients_table(record, [])
    assert table.columns == ["Patient", "Level", "Dose", "DLT", "Response", "Days followed", "Deviations"]
    assert [row[3:5] for row in table.rows] == [["Yes, day 30", "Pending"], ["Pending", "No"]]
    assert "the window is 28 days" in table.rows[0][-1]
    assert empty.rows == []
