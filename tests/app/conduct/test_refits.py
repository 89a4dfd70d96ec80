"""An outcome outlives a failing or slow fit, and an old dose is never shown as current."""

from threading import Event

import engine
from tests.app.conduct.signing import open_places
from tests.people import ok


def test_a_refit_is_stored_with_what_repeats_it(site):
    trial = site.trial("crm")
    trial.treat("1NNN 2NTN")
    current = trial.recommendation()
    stored = trial.get(f"/recommendations/{current['id']}")
    assert (
        engine.decide(engine.load_design(stored["design"]), stored["patients"]).to_dict()
        == current["decision"]
    )
    assert current["engine_version"] == engine.__version__
    assert len({item["data_hash"] for item in trial.get("/recommendations")["items"]}) == 7


def test_a_failed_fit_is_shown_in_place_of_a_dose_and_heals_by_itself(site, monkeypatch):
    trial = site.trial()
    trial.treat("1NN")
    with monkeypatch.context() as broken:
        broken.setattr(engine, "decide", lambda *_, **__: 1 / 0)
        trial.treat("1N")
        failed = trial.recommendation()
        assert (failed["status"], failed["decision"], open_places(trial)) == ("failed", None, [])
        assert "Do not dose" in trial.statistician.web.get(trial.path).text
        assert len(trial.log(action="recommendation.failed")) == 1
    assert trial.recommendation()["decision"]["next"][0]["level"] == 2


def test_a_slow_fit_blocks_no_other_request(site, monkeypatch):
    trial, finish, decide = site.trial(), Event(), engine.decide
    monkeypatch.setattr(engine, "decide", lambda *given, **named: finish.wait(60) and decide(*given, **named))
    monkeypatch.setattr(
        site.installation, "settings", site.installation.settings.model_copy(update={"refit_wait_seconds": 0})
    )
    trial.treat("1NNN")
    waiting = trial.get("/recommendation", wait=0)
    assert (waiting["status"], waiting["decision"]) == ("computing", None)
    assert "Refitting the model" in trial.statistician.web.get(trial.path).text
    assert len(ok(trial.api.get(f"{trial.path}/patients"))["items"]) == 3
    finish.set()
    assert trial.recommendation()["decision"]["next"][0]["level"] == 2
    assert len(trial.get("/recommendations")["items"]) == 2
