"""The page's file and example, in a family folder of their own, are all that a design needs."""

import pytest

from engine import load_design, simulate
from engine.designs import registry
from tests.added_designs import added_design, run_tests_in
from tests.docs.manual import code, text_of
from tests.engine.building import table
from tests.html_forms import fields
from tests.people import ok

PAGE = "docs/adding-a-design.md"


@pytest.fixture(autouse=True)
def _added(tmp_path):
    with added_design(tmp_path, code(PAGE, "python")[0], code(PAGE, "json")[0]):
        yield


def test_the_pages_own_test_passes():
    run_tests_in(code(PAGE, "python")[1])


def test_it_has_the_decision_table_that_the_page_shows():
    rows = table(load_design(registry.example("margin")), "Decision table")
    for patients in (3, 6):
        assert f"| {' | '.join(rows[patients - 1])} |" in text_of(PAGE)


def test_it_simulates():
    result = simulate(load_design(registry.example("margin")), {"tox": [0, 0, 1, 1]}, trials=5)
    assert result.to_dict()["selection"] == [0, 1, 0, 0]


@pytest.mark.sqlite_only
def test_a_trial_is_set_up_from_its_form_and_runs(site):
    person = site.person("statistician")
    assert "Margin rule" in person.web.get("/new-trial").text
    form = fields(person.web.get("/new-trial", params={"type": "margin"})) | {
        "code": "T",
        "title": "Synthetic",
    }
    assert "margin" in form
    assert "Must be below the target" in person.submit("/new-trial", form | {"margin": "0.4"}).text
    assert person.submit("/new-trial", form | {"margin": "0.02"}).is_success
    ok(person.api.post("/trials/T/activate"))
    cohort = [{"id": f"P{n}", "level": 1 + n // 3, "dlt": n == 5} for n in range(6)]
    ok(person.api.post("/trials/T/patients", json={"patients": cohort}))
    # One in three is above 32%, though the default margin would stay.
    assert ok(person.api.get("/trials/T/recommendation"))["decision"]["action"] == "deescalate"
    page = person.web.get("/trials/T").text
    assert "1 of 3 patients at 20 mg had a DLT: go down." in page
    assert "Decision table" in page
