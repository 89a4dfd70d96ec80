"""The ssHHT trial, entered as an EDC system would."""

import pytest

from tests.people import LEVY_DESIGN, LEVY_OUTCOMES


def test_the_levy_trial_over_rest(site):
    trial = site.trial(LEVY_DESIGN)
    assert trial.recommendation()["decision"]["action"] == "start"
    trial.treat(LEVY_OUTCOMES)
    recommendation = trial.recommendation()
    decision = recommendation["decision"]
    assert decision["parameters"]["slope"]["mean"] == pytest.approx(0.963, abs=5e-4)
    assert [dose["tox"]["estimate"] for dose in decision["doses"]] == pytest.approx(
        [0.062, 0.119, 0.174, 0.361, 0.528], abs=5e-4
    )
    assert decision["next"] == [{"level": 4, "dose": 5, "group": None, "patients": 3}]
    assert [entry["action"] for entry in trial.log()].count("patient.added") == 18
    page = trial.member("viewer").web.get(trial.path).text
    assert "5 mg/m2/day" in page
    assert "0.963" in page
    # The real trial's second cohort was given a lower dose than the model's.
    assert "off_the_decision" in trial.holds()
    trial.sign_for_holds()
    assert "5 mg/m2/day" in trial.statistician.web.get("/").text
