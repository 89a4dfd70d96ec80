"""A clear error, no stale dose shown as current, and recovery without a restart of the server."""

import resource
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from itertools import count
from threading import Event

import pytest

import engine
from app.assembly import new_installation
from tests.faults.checks import DESIGN, assert_nothing_is_lost, assert_unavailable, assert_verifies, every
from tests.forked import run_command
from tests.people import ok
from tests.servers import empty_settings

pytestmark = pytest.mark.thorough

THREE = ["P1", "P2", "P3"]


@contextmanager
def streaming(trial):
    """Writes go on throughout. Gives those acknowledged so far; any other must have had the clear error."""
    acknowledged, ending = [], Event()

    def write():
        for number in count():
            response = trial.put(f"S{number}", level=1, dlt=False)
            acknowledged.append(f"S{number}") if response.is_success else assert_unavailable(response)
            if ending.wait(0.1):
                return

    with ThreadPoolExecutor(1) as threads:
        writer = threads.submit(write)
        try:
            yield acknowledged
        finally:
            ending.set()
    writer.result()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize("postgres", ["postgresql"], indirect=True)
def test_the_database_crashes_and_restarts(serve, postgres, installation, long_form):
    _, site = serve()
    trial = site.trial(DESIGN)
    web = trial.statistician.web
    with streaming(trial) as acknowledged:
        for _ in range(10 if long_form else 1):
            before = len(acknowledged)
            wait_until(lambda before=before: len(acknowledged) > before)
            ok(trial.api.get(f"{trial.path}/recommendation"))
            postgres.stop()
            assert_unavailable(trial.api.get(f"{trial.path}/recommendation"))
            assert_unavailable(web.get(trial.path))
            assert (web.get("/healthz").status_code, web.get("/readyz").status_code) == (200, 503)
            postgres.start()
            assert web.get("/readyz").status_code == 200
    assert_nothing_is_lost(trial, acknowledged)
    assert_verifies(installation)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Needs Linux, to limit another process.")
def test_the_disk_is_full(serve, postgres, installation):
    server, site = serve()
    trial = site.trial(DESIGN)
    trial.treat("1NNN")
    web = trial.statistician.web

    def limit_files(size):
        if postgres:
            postgres.limit_files(size)
        else:
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit_files(0)
    try:
        assert_unavailable(trial.put("P4", level=2, dlt=True))
        # SQLite can still be read. PostgreSQL, which cannot write its log, shuts down.
        if postgres:
            assert_unavailable(web.get(trial.path))
        else:
            assert_nothing_is_lost(trial, THREE)
            assert len(every(trial, "/patients")) == 3
    finally:
        limit_files(resource.RLIM_INFINITY)
    ok(trial.put("P4", level=2, dlt=True))
    assert_nothing_is_lost(trial, [*THREE, "P4"])
    assert_verifies(installation)


def break_engine(switch):
    """While the file exists, its word says what goes wrong with a fit."""
    decide = engine.decide

    def faulty(*given, **named):
        fault, decision = switch.read_text() if switch.exists() else None, decide(*given, **named)
        if fault == "raises":
            raise FloatingPointError("Synthetic-Patient-17")
        if fault == "fills the disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        return decision

    engine.decide = faulty


def test_the_engine_raises(serve, installation, tmp_path):
    switch = tmp_path / "fault"
    server, site = serve(prepare=partial(break_engine, switch))
    trial = site.trial(DESIGN)
    trial.treat("1NN")
    switch.write_text("raises")
    trial.treat("1T")
    failed = trial.recommendation()
    assert (failed["status"], failed["decision"]) == ("failed", None)
    assert failed["failure"] == "The engine raised FloatingPointError."
    assert "Do not dose" in trial.statistician.web.get(trial.path).text
    assert trial.get("/places")["open"] == []
    assert "FloatingPointError" in server.output
    assert "Synthetic-Patient-17" not in server.output
    switch.unlink()
    assert_nothing_is_lost(trial, THREE)
    assert_verifies(installation)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Needs Linux, to limit another process.")
@pytest.mark.parametrize("postgres", ["sqlite"], indirect=True)
def test_the_disk_fills_between_an_outcome_and_its_refit(serve, tmp_path):
    switch = tmp_path / "fault"
    server, site = serve(prepare=partial(break_engine, switch), DOSEPATH_REFIT_SWEEP_SECONDS="0.5")
    trial = site.trial(DESIGN)
    trial.treat("1NN")
    web = trial.statistician.web
    switch.write_text("fills the disk")
    trial.treat("1T")
    waiting = trial.recommendation()
    assert (waiting["status"], waiting["decision"]) == ("computing", None)
    assert "No dose is current" in web.get(trial.path).text
    made = len(trial.log(action="recommendation.made"))
    switch.unlink()

    def refitted_unasked():
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        return len(trial.log(action="recommendation.made")) > made

    wait_until(refitted_unasked)
    assert_nothing_is_lost(trial, THREE)


def test_a_backup_taken_while_serving_restores_to_the_other_database(
    serve, installation, postgres, request, tmp_path
):
    trial, file = serve()[1].trial(DESIGN), tmp_path / "backup.zip"
    with streaming(trial) as acknowledged:
        wait_until(lambda: acknowledged)
        before = len(acknowledged)
        assert "Saved 1 trial" in run_command(installation.settings, "backup", file)
    target = empty_settings("sqlite" if postgres else "postgresql", request, tmp_path / "target")
    assert "Restored 1 trial" in run_command(target, "restore", file)
    assert "Verified." in run_command(target, "verify")
    with closing(new_installation(target)) as restored, restored.database.engine.connect() as connection:
        kept = connection.exec_driver_sql("SELECT patient_id FROM patient_versions").scalars().all()
    assert set(acknowledged[:before]) <= set(kept)
