"""An inspector's own check, from the manual and with nothing of Dosepath's."""

import csv
import hashlib
import io
import json
import re
import subprocess
import sys

import pytest

from app.ledger.hashing import canonical
from tests.people import ok
from tests.records import full_trial
from tests.servers import ROOT


def test_the_canonical_form_is_as_the_manual_says():
    value = {"b": [10.0, 3, 1e-9, None, True], "a": "é/\n😀\x7f"}
    assert canonical(value) == r'{"a":"\u00e9/\n\ud83d\ude00\u007f","b":[10.0,3,1e-09,null,true]}'


def test_the_manuals_program_recomputes_the_head(site, tmp_path):
    trial = full_trial(site)
    ok(trial.put("Pé", level=1, note="Zürich", source_time="2025-03-01T14:30:00+02:00"))
    head = trial.get()["audit_head"]
    (tmp_path / "trial.zip").write_bytes(trial.api.get(f"{trial.path}/export/archive.zip").content)
    program = re.search(r"```python\n(.*?)```", (ROOT / "docs/audit.md").read_text("utf-8"), re.DOTALL)[1]
    command = [sys.executable, "-I", "-c", program, tmp_path / "trial.zip"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == head


@pytest.mark.sqlite_only
def test_the_exported_log_can_be_checked_with_sha256_alone(site):
    trial, head = site.trial(), "0" * 64
    trial.treat("1NT")
    for row in csv.DictReader(io.StringIO(trial.api.get(f"{trial.path}/export/audit.csv").text)):
        assert json.loads(row["hashed"])["previous_hash"] == head
        head = hashlib.sha256(row["hashed"].encode()).hexdigest()
    assert head == row["audit_head"]
