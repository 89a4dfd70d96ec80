import json
import logging
import re

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.operations.logs import JsonFormatter
from app.work import Installation
from tests.people import Site, ok
from tests.postgres import free_port
from tests.servers import Server

pytestmark = [pytest.mark.sqlite_only, pytest.mark.thorough]

PRIVATE = "Synthetic-Patient-17"
# A route fails with an exception whose message, and whose cause's, quote a patient.
CRASHING = f"""
from app.cli.main import main
from app.recording import service
def crash(*_):
    raise ValueError({PRIVATE!r}) from KeyError({PRIVATE!r})
service.require_open = crash
from app.recording import deliveries
deliveries.require_open = crash
main()
"""


def formatted(logger, message, *arguments):
    record = logging.LogRecord(
        logger, logging.ERROR, "library/module.py", 3, message, arguments, None, "work"
    )
    return json.loads(JsonFormatter().format(record))["message"]


@pytest.mark.parametrize(
    ("logger", "message", "arguments", "expected"),
    [
        ("app.web", "Failed: %s", ("Timeout",), "Failed: Timeout"),
        ("uvicorn.error", "Invalid header %s", (PRIVATE,), "Invalid header %s"),
        ("uvicorn.error", f"Traceback:\nValueError: {PRIVATE}", (), "Logged at library/module.py:3 work"),
        ("asyncio", f"Task failed: {PRIVATE}", (), "Logged at library/module.py:3 work"),
    ],
)
def test_only_our_own_words_are_logged(logger, message, arguments, expected):
    assert formatted(logger, message, *arguments) == expected


def test_a_proxys_request_id_is_kept_only_if_it_is_one(site):
    def answered(offered):
        return site.client().get("/healthz", headers={"X-Request-ID": offered}).headers["X-Request-ID"]

    assert answered("ab" * 16) == "ab" * 16
    assert re.fullmatch("[0-9a-f]{32}", answered(PRIVATE))
    assert answered("") != answered("")


def test_the_log_tells_what_happened_and_nothing_private(settings, installation: Installation):
    with Server(settings, program=("-c", CRASHING)) as server:
        site = Site(installation, url=server.url)
        trial = site.trial(code="SECRET-CODE")
        crashed = trial.put(PRIVATE, level=1)
        trial.statistician.web.get("/", params={"search": PRIVATE})
        site.client().get(f"/nowhere/{PRIVATE}")
        site.client().get(link := re.search(r"/welcome/\S+", server.output)[0])
    identity = crashed.headers["X-Request-ID"]
    assert (crashed.status_code, crashed.headers["Cache-Control"]) == (500, "no-store")
    assert identity in crashed.json()["detail"]
    logged = server.output.partition(f"Dosepath is at {server.url}\n")[2]
    token = trial.api.headers["Authorization"].removeprefix("Bearer ")
    for private in (PRIVATE, trial.code, token, trial.statistician.cookie, link):
        assert private not in logged
    lines = [json.loads(line) for line in logged.splitlines()]
    request, crash = (line for line in lines if line.get("request_id") == identity)
    assert (request["method"], request["route"], request["status"], request["user_id"]) == (
        "PUT",
        "/api/v1/trials/{code}/patients/{id}",
        500,
        trial.statistician.user.id,
    )
    assert [error["type"] for error in crash["exceptions"]] == ["ValueError", "KeyError"]
    assert crash["exceptions"][0]["frames"][-1].endswith(" crash")
    assert {"unmatched", "/"} <= {line.get("route") for line in lines}


@pytest.mark.parametrize("workers", ["1", "2"])
def test_metrics_count_every_worker_and_have_a_port_of_their_own(settings, installation, workers):
    port = free_port()
    with Server(settings, "--workers", workers, DOSEPATH_METRICS_PORT=str(port)) as server:
        site = Site(installation, url=server.url)
        trial = site.trial(code="SECRET-CODE")
        for _ in range(10):
            ok(trial.api.get(trial.path, headers={"Connection": "close"}))
        assert site.client().get("/metrics").status_code == 404
        exposed = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
    samples = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(exposed)
        for sample in family.samples
    }
    assert samples["dosepath_requests_total", "/api/v1/trials/{code}", "200", "GET"] == 10
    assert samples["dosepath_refits_total", "made"] >= 1
    assert trial.code not in exposed
