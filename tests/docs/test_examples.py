"""The manual's Python runs, and its JSON is what Dosepath reads."""

import json
import time

from app.imports.mapping import ColumnMapping
from app.notifications.webhooks import new_secret, signature
from app.web.api.what_if import Supposition
from engine import load_design
from engine.designs.registry import example
from engine.simulation import load_scenario
from tests.docs.manual import ROOT, code, each_page

TESTED_ELSEWHERE = {
    "docs/adding-a-design.md": "tests/docs/test_adding_a_design.py",
    "docs/api.md": "tests/app/recording/test_mock_edc.py",
    "docs/audit.md": "tests/app/ledger/test_hashing.py",
}
# By a key that only that kind of document has. Any other, such as a line of the log, need only parse.
READERS = {
    "agents": load_design,
    "tox": lambda scenario: load_scenario(load_design(example("boin")), scenario),
    "columns": ColumnMapping.read,
    "changed": Supposition.model_validate,
}


def a_webhook():
    secret, now, body = new_secret(), int(time.time()), code("docs/notifications.md", "json")[0].encode()
    headers = {"id": "first", "timestamp": str(now), "signature": signature(secret, "first", now, body)}
    return {"secret": secret, "raw_body": body, "headers": {f"webhook-{k}": v for k, v in headers.items()}}


@each_page(lambda page: page not in TESTED_ELSEWHERE and code(page, "python"))
def test_python_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = a_webhook() if page == "docs/notifications.md" else {}
    for number, block in enumerate(code(page, "python"), 1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


@each_page(lambda page: page not in TESTED_ELSEWHERE and code(page, "json"))
def test_json_loads(page):
    for document in map(json.loads, code(page, "json")):
        for key in READERS.keys() & document.keys():
            READERS[key](document)
