import pytest

import engine
from app.cli.main import main
from app.validation import cases
from engine.designs.registry import design_types
from tests.fixtures.releases import released_types


def validate(output):
    with pytest.raises(SystemExit) as stopped:
        main(["validate", "--output", str(output)])
    return stopped.value.code


@pytest.fixture
def levy_only(monkeypatch):
    first = cases.reference_sources()[:1]
    monkeypatch.setattr(cases, "reference_sources", lambda: first)


def test_every_released_design_has_a_case_and_all_agree(tmp_path):
    covered = {trial.design["type"] for source in cases.reference_sources() for trial in source.trials}
    assert released_types() <= covered <= design_types().keys()
    assert validate(tmp_path / "report.md") == 0
    report = (tmp_path / "report.md").read_text()
    assert ("**PASSED" in report, "DIFFERS" in report, "Br J Cancer 2006" in report) == (True, False, True)


def with_another_skeleton(design, load=engine.load_design):
    return load(design | {"skeleton": [0.05, 0.1, 0.2, 0.33, 0.5]})


def broken(design):
    raise ImportError("No module named numba")


@pytest.mark.usefixtures("levy_only")
@pytest.mark.parametrize(
    ("fault", "shown"), [(with_another_skeleton, "**DIFFERS**"), (broken, "No module named numba")]
)
def test_a_faulty_engine_fails_and_is_reported(tmp_path, monkeypatch, capsys, fault, shown):
    monkeypatch.setattr(engine, "load_design", fault)
    assert validate(tmp_path / "report.md") == 1
    assert "levy-2006-sshht-6 differs in" in capsys.readouterr().err
    report = (tmp_path / "report.md").read_text()
    assert ("**FAILED" in report, shown in report) == (True, True)


def test_an_earlier_report_is_not_overwritten(tmp_path):
    (tmp_path / "report.md").write_text("Earlier")
    assert [validate(tmp_path / "report.md"), validate(tmp_path / "nowhere" / "report.md")] == [2, 2]
    assert (tmp_path / "report.md").read_text() == "Earlier"
