"""No page, report or command presents 2 DLTs in 3 as selected so far."""

import json

import pytest

from app.cli.main import main
from engine.designs.registry import example
from tests.app.reports.test_reports import report

pytestmark = pytest.mark.sqlite_only

TWO_IN_THREE = "1.1NNN 2.2NNN 3.3TNT"
CAVEAT = "would select Drug A 30 mg + Drug B 75 mg/m2, but the data do not establish it"


def test_pages_and_the_report(site):
    trial = site.trial("combo_logistic")
    trial.treat(TWO_IN_THREE)
    assert trial.recommendation()["decision"]["selected"][0]["level"] == [3, 3]
    pages = [trial.statistician.web.get(trial.path + path).text for path in ("", "/close")]
    for text in [*pages, report(trial)]:
        assert CAVEAT in text
        assert "Selected so far" not in text
        assert "MTD contour" not in text


def test_a_dose_that_the_counts_support_is_marked(site):
    trial = site.trial("boin")
    trial.treat("1NNN 2NTN")
    assert "Selected so far" in trial.statistician.web.get(trial.path).text


def test_the_command_line(tmp_path, capsys):
    design = tmp_path / "design.json"
    design.write_text(json.dumps(example("combo_logistic")))
    with pytest.raises(SystemExit, match="0"):
        main(["recommend", str(design), TWO_IN_THREE])
    printed = capsys.readouterr().out
    assert CAVEAT in printed
    assert "Selected" not in printed
