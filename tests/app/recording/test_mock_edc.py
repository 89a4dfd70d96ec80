"""Other systems against a real server: a mock EDC system, and the manual's examples."""

import os
import random
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from app.assembly import new_installation
from app.settings import Settings
from engine.outcome_strings import parse_outcomes
from tests.app.notifications.receivers import LOOPBACK, Receiver, eventually
from tests.people import LEVY_DESIGN, LEVY_OUTCOMES, PASSWORD, Site, ok
from tests.servers import ROOT, Server


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("edc"))
    with (
        Server(settings, DOSEPATH_NOTIFICATION_POLL_SECONDS="0.05", **LOOPBACK) as server,
        closing(new_installation(settings)) as installation,
    ):
        yield Site(installation, url=server.url)


class Edc:
    """Sends every message twice, shuffled and three at a time, and some again a cohort later."""

    def __init__(self, trial):
        self.trial, self.api, self.sent = trial, trial.member("data_entry").api, []
        self._minutes, self._shuffler = count(), random.Random(0)

    def _message(self, patient, **values):
        minute = next(self._minutes)
        time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=minute)
        return f"message-{minute}", {
            "id": patient,
            "source_time": time.isoformat(),
            "reason": "EDC",
            "treated_on": "2023-12-01",
            **values,
        }

    def _send(self, message):
        key, body = message
        headers = {"Idempotency-Key": key} if key else {}
        ok(self.api.post(f"{self.trial.path}/patients", json={"patients": [body]}, headers=headers))

    def treat(self, outcomes):
        messages = []
        for patient, dlt in outcomes.items():
            dose = ok(self.api.post(f"{self.trial.path}/places", json={"patient_id": patient}))["place"][
                "dose"
            ]
            # Pending, then a slip of the finger, then the truth.
            messages += [self._message(patient, dose=dose, dlt=value) for value in (None, not dlt, dlt)]
        repeats = [(key if self._shuffler.random() < 0.5 else None, body) for key, body in messages]
        queue = messages + repeats + [(None, body) for _, body in self.sent[-9::2]]
        self._shuffler.shuffle(queue)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(self._send, queue))
        self.sent += messages


def test_a_mock_edc_runs_the_levy_trial_through_rest_and_webhooks(live):
    admin = live.person("admin", admin=True)
    trial = live.trial(LEVY_DESIGN | {"max_patients": 18}, approval="signature", active=False)
    edc, investigator, patients = Edc(trial), trial.member("investigator"), parse_outcomes(LEVY_OUTCOMES)

    def heard(kind, **wanted):
        return eventually(
            lambda: [
                e["data"] for e in hooks.events if e["type"] == kind and wanted.items() <= e["data"].items()
            ]
        )[0]

    def advice():
        return heard("recommendation.created", recommendation_id=trial.recommendation()["id"])

    with Receiver() as hooks:
        hooks.subscribe(admin, trial=trial.code)
        ok(trial.api.post(f"{trial.path}/activate"))
        for start in range(0, 18, 3):
            proposal, level = advice(), patients[start]["level"]
            assert proposal["awaits_signature"]
            signing = {"recommendation_id": proposal["recommendation_id"], "password": PASSWORD}
            how = "approve" if proposal["next"][0]["level"] == level else "override"
            if how == "override":
                signing |= {
                    "doses": [{"level": level, "patients": 3}],
                    "reason": "As published",
                    "acknowledge": True,
                }
            signed = ok(investigator.api.post(f"{trial.path}/decisions/{how}", json=signing))
            assert heard("decision.signed", decision_id=signed["id"])["doses"][0]["level"] == level
            edc.treat({f"S{n:02}": patients[n]["dlt"] for n in range(start, start + 3)})
        last = advice()
        oldest = ok(admin.api.get("/notifications/messages"))["items"][-1]
        ok(admin.api.post(f"/notifications/messages/{oldest['id']}/resend"))
        eventually(lambda: [h["webhook-id"] for _, h, _ in hooks.requests].count(oldest["message_id"]) == 2)
    refits = [event["data"] for event in hooks.events if event["type"] == "recommendation.created"]
    assert max(refits, key=lambda data: data["sequence"]) == last
    assert last["action"] == "complete"
    stored = sorted(trial.get("/patients")["items"], key=lambda patient: patient["id"])
    assert [(p["level"], p["dlt"], p["deviations"]) for p in stored] == [
        (p["level"], p["dlt"], []) for p in patients
    ]
    estimates = [dose["tox"]["estimate"] for dose in trial.recommendation()["decision"]["doses"]]
    assert estimates == pytest.approx([0.062, 0.119, 0.174, 0.361, 0.528], abs=5e-4)
    closing_it = {"recommendation_id": last["recommendation_id"], "password": PASSWORD}
    assert ok(investigator.api.post(f"{trial.path}/close", json=closing_it))["final_doses"][0]["dose"] == 5


def _can_run(language):
    if language != "r":
        return language == "python" or shutil.which("curl")
    probe = ["Rscript", "-e", "library(httr); library(jsonlite)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("language", "command"), [("sh", ["sh", "-e"]), ("python", [sys.executable]), ("r", ["Rscript"])]
)
def test_the_manuals_example(live, tmp_path, language, command):
    if not _can_run(language):
        pytest.skip("curl, or R with httr and jsonlite, is not installed.")
    trial, script = live.trial(code=f"manual-{language}"), tmp_path / "example"
    [example] = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    script.write_text(example)
    token = trial.member("data_entry").api.headers["Authorization"].split()[1]
    named = {"DOSEPATH_URL": live.url, "DOSEPATH_TOKEN": token, "TRIAL": trial.code, "no_proxy": "127.0.0.1"}
    ran = subprocess.run([*command, script], env=os.environ | named, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert "escalate" in ran.stdout
    assert [patient["id"] for patient in trial.get("/patients")["items"]] == ["001", "002", "003"]
