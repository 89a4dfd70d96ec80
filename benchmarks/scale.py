"""A cancer centre's worth of trials on PostgreSQL: `python -m benchmarks.scale`. Needs Linux, for /proc.

The database, the server and the clients share the machine, and speak over loopback.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from http.client import HTTPException
from pathlib import Path

from sqlalchemy import text

from app.assembly import new_installation
from app.database.migrating import migrate
from app.settings import Settings
from app.work import Installation
from benchmarks.installations import Client, Cluster, Server, Statistician, copy_trial, percentile_95
from benchmarks.timing import report

# Each path, and what an answer must hold to count.
READS = {
    "Trial page": ("/trials/T{}", b'id="by-dose"'),
    "Recommendation route": ("/api/v1/trials/T{}/recommendation", b'"status":"current"'),
}
CLIENTS = 8


def load(installation: Installation, trials: int) -> Statistician:
    migrate(installation.database)
    statistician = Statistician(installation)
    statistician.run_trial("T1", patients=50, entries=500)
    copy_trial(installation, trials)
    counts = """SELECT (SELECT count(*) FROM trials), (SELECT count(*) FROM patient_versions WHERE version = 1),
        (SELECT count(*) FROM audit_entries)"""
    with installation.database.engine.connect() as connection:
        print(
            "{:,} trials, {:,} patients, {:,} audit entries".format(*connection.execute(text(counts)).one())
        )
    return statistician


def processes(server: int) -> list[Path]:
    children = Path(f"/proc/{server}/task/{server}/children").read_text().split()
    return [Path(f"/proc/{pid}") for pid in (server, *children)]


def cpu_seconds(server: int) -> float:
    fields = ((process / "stat").read_text().rpartition(")")[2].split() for process in processes(server))
    return sum(int(stat[11]) + int(stat[12]) for stat in fields) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(server: int) -> float:
    statuses = ((process / "status").read_text() for process in processes(server))
    return max(int(status.partition("VmHWM:")[2].split()[0]) for status in statuses) * 1024 / 1e6


def wait_until_idle(server: int) -> None:
    """The workers load their kernels after they begin to answer."""
    for _ in range(120):
        before = cpu_seconds(server)
        time.sleep(1)
        if cpu_seconds(server) - before < 0.03:
            return


def keep_reading(client: Client, trials: int, until: float) -> tuple[int, int]:
    """Pages and recommendations in turn, each of any trial: how many were asked for, and how many came."""
    asked = answered = 0
    while time.monotonic() < until and asked < 20_000:
        for path, expected in READS.values():
            asked += 1
            with suppress(RuntimeError, OSError, HTTPException):
                client.timed_ms(path.format(random.randint(1, trials)), expected)
                answered += 1
    return asked, answered


def measure(port: int, pid: int, headers: dict[str, str], trials: int, seconds: float) -> list[bool]:
    wait_until_idle(pid)
    client, met = Client(port, headers), []
    for half, (name, (path, expected)) in enumerate(READS.items()):
        # Each trial is read once, so nothing that the server remembers of it can help.
        times = [client.timed_ms(path.format(number), expected) for number in range(1 + half, trials + 1, 2)]
        met.append(report(f"{name}, first read of a trial, 95th percentile", percentile_95(times), 50))
    clients, errors = [Client(port, headers) for _ in range(CLIENTS)], 0
    # A process remembers a trial's answers until its record grows, so the rate rises as the trials are read.
    for phase, length in (("Warming up", 3 * seconds), ("Then", seconds)):
        started, cpu = time.monotonic(), cpu_seconds(pid)
        with ThreadPoolExecutor(CLIENTS) as threads:
            counts = list(threads.map(partial(keep_reading, trials=trials, until=started + length), clients))
        asked, answered = map(sum, zip(*counts, strict=True))
        rate, errors = answered / (time.monotonic() - started), errors + asked - answered
        cost = 1000 * (cpu_seconds(pid) - cpu) / asked
        print(f"{phase}: {asked:,} reads, {rate:.0f} a second, {cost:.1f} ms of server CPU each", flush=True)
    return [
        *met,
        report(f"Reads by {CLIENTS} clients, half of them pages, once warm", rate, 200, "/s", at_least=True),
        report("Errors, warming up included", errors, 0, ""),
        report("Peak memory of the largest server process", peak_megabytes(pid), 400, "MB"),
    ]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=25)
    parser.add_argument("--workers", default="2")
    options, cluster = parser.parse_args(), Cluster()
    try:
        with tempfile.TemporaryDirectory() as folder:
            settings = Settings(data_dir=Path(folder), database_url=cluster.url(cluster.new_database()))
            with closing(new_installation(settings)) as installation:
                headers = load(installation, options.trials).headers
            with Server(settings, "--workers", options.workers, DOSEPATH_WARM_KERNELS="true") as server:
                return all(measure(server.port, server.process.pid, headers, options.trials, options.seconds))
    finally:
        cluster.remove()


if __name__ == "__main__":
    sys.exit(not main())
