import pytest

from engine import InputError, load_design, simulate
from engine.designs.registry import example
from engine.figures import HeatMap
from engine.simulation import cautions, comparison_figures, load_scenario, result_figures

GRID = [[0.05, 0.1, 0.15], [0.1, 0.15, 0.3], [0.15, 0.3, 0.45], [0.3, 0.45, 0.5], [0.45, 0.55, 0.6]]


def result_of(kind, scenario, **changes):
    return simulate(example(kind) | {"max_patients": 6} | changes, scenario, 2)


def titled(figures, title):
    return next(figure for figure in figures if figure.title == title)


def test_an_mtd_curve_has_its_figures_in_a_table():
    result = result_of("combo_ewoc", {"parameters": {"rho00": 0.01, "rho10": 0.6, "rho01": 0.6, "eta": 0}})
    table = titled(result_figures(result), "Along the true MTD curve")
    assert table.columns[1:] == ["Pointwise bias", "Selected within 10%", "Selected within 20%"]
    # Without interaction the curve meets B's range at (logit 0.33 − logit 0.01)/(logit 0.6 − logit 0.01) = 0.777.
    assert table.rows[0][0] == "100, 41.09"
    assert [float(row[1].split()[0]) for row in table.rows] == pytest.approx(result.curve_bias, abs=5e-4)


@pytest.mark.parametrize(
    ("kind", "tox", "expected"),
    [
        ("crm", [0.05, 0.12, 0.25, 0.4, 0.55], []),
        ("crm", [0.05, 0.12, 0.32, 0.4, 0.55], []),
        ("crm", [0.5, 0.6, 0.7, 0.8, 0.9], ["selecting nothing is then better"]),
        ("hierarchical_crm", [0.05, 0.12, 0.3, 0.45, 0.6], ["in any group", "a mean over the groups"]),
    ],
)
def test_a_measure_that_is_easily_misread_is_explained(kind, tox, expected):
    result = result_of(kind, {"tox": tox})
    found = cautions([result, result])
    assert len(found) == len(expected)
    assert all(words in sentence for words, sentence in zip(expected, found, strict=True))
    assert all(sentence in result_figures(result)[0].caption for sentence in found)


@pytest.mark.parametrize(("target", "marked"), [(0.3, 3), (0.15, 0)])
def test_a_comparison_on_a_grid_has_maps_and_marks_the_mtds_that_all_share(target, marked):
    results = {
        "BOIN": result_of("combo_boin", {"tox": GRID}),
        "Other": result_of("combo_boin", {"tox": GRID}, target=target),
    }
    figures = comparison_figures(results)
    assert [f.title for f in figures if isinstance(f, HeatMap)] == ["Selection: BOIN", "Selection: Other"]
    assert sum(row[0].endswith("(MTD)") for row in titled(figures, "Selected by dose").rows) == marked


def test_an_empty_scenario_file_is_called_one(tmp_path):
    (path := tmp_path / "scenario.json").write_text("")
    with pytest.raises(InputError, match="The scenario file is empty"):
        load_scenario(load_design(example("crm")), path)
