"""Alerts appear wherever advice does. BOIN stays at its lowest dose after 2 DLTs in 3, which is a high rate."""

import json

import pytest

from app.cli.main import main
from engine.designs.registry import example
from tests.html_forms import fields
from tests.people import ok

pytestmark = pytest.mark.sqlite_only

ALERT = "10 mg is well over the target DLT rate of 30% so far, with 2 DLTs in 3 patients."
SHOWN = f"<strong>Alert:</strong> {ALERT}"


def test_on_the_command_line(tmp_path, capsys):
    design, scenario = tmp_path / "design.json", tmp_path / "scenario.json"
    design.write_text(json.dumps(example("boin")))
    scenario.write_text(json.dumps({"tox": [0.3, 0.4, 0.5, 0.6, 0.7]}))
    for command, expected in [
        (["recommend", design, "1NTT"], f"ALERT: {ALERT}"),
        (["pathways", design, "1NTT"], f"ALERT: {ALERT}"),
        (["simulate", design, scenario, "--trials", "20"], "Alert: advice at or above a dose with a high"),
    ]:
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, command)))
        assert expected in capsys.readouterr().out


def test_with_a_trials_advice(site):
    trial = site.trial("boin")
    trial.treat("1NTT")
    person, latest = trial.statistician, trial.get("/recommendation")["id"]
    asked = {"design": example("boin"), "patients": "1NTT"}
    assert ok(trial.api.post("/recommend", json=asked))["alerts"] == [
        {"check": "high_rate", "text": ALERT, "doses": [{"level": 1, "dose": 10, "group": None}]}
    ]
    assert trial.get("/pathways")["now"]["alerts"][0]["text"] == ALERT
    assert ok(trial.api.post(f"{trial.path}/sandbox", json={}))["supposed"]["alerts"][0]["text"] == ALERT
    for page in (f"/history/{latest}", "/what-if", "/what-if/pending"):
        assert SHOWN in person.web.get(trial.path + page).text
    assert ALERT in trial.api.get(f"{trial.path}/export/recommendations.csv").text
    for page, preview in (("/what-if/sandbox", "/what-if/sandbox"), ("/amendment/new", "/amendment/preview")):
        form = fields(person.web.get(trial.path + page)) | {"action": "preview", "max_patients": "33"}
        # Both sides of the comparison.
        assert person.submit(trial.path + preview, form).text.count(SHOWN) == 2


def test_in_the_check_of_a_draft(site):
    trial = site.trial("boin", active=False)
    (tripped,) = trial.get("/design/check")["alert_walk"]["tripped"]
    assert (tripped["alert"]["text"], tripped["limit"]["count_limit"]["probability"]) == (ALERT, 0.8)
    page = trial.statistician.web.get(f"{trial.path}/design").text
    assert all(text in page for text in (SHOWN, tripped["remedy"], "the first 5 cohorts"))


def test_a_draft_that_stops_on_one_dlt_says_so(site):
    trial = site.trial(example("blrm") | {"priors": {}}, active=False)
    (warning,) = trial.get("")["warnings"]
    assert "can stop on one DLT" in warning
    assert trial.get("/design/check")["warnings"] == [warning]
    assert warning in trial.statistician.web.get(f"{trial.path}/design").text
