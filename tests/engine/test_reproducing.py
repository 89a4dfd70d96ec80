"""Which differences from a stored decision are excused, and which are not."""

import numpy as np
import pytest

from engine import __version__, decide, load_design
from engine.admission import read_history
from engine.designs.registry import example
from engine.reproducing import differences
from engine.review import Review
from tests.engine.building import design

BOIN = design("boin", target=0.3)


def causes(chosen, patients, stored, version=__version__, seed=0):
    """By path: "error", the name of a correction, or None for a difference that fails."""
    return {
        found.path: "error" if found.within_error else found.correction and found.correction.name
        for found in differences(chosen, patients, seed, stored, version)
    }


def test_keys_outside_the_list_cannot_differ():
    stored = decide(BOIN, "1NNN").to_dict() | {"details": {"r_hat": 3}, "reasons": [], "novel": 1}
    stored["doses"][0]["tox"]["novel"] = stored["next"][0]["novel"] = 0.5
    stored["accuracy"]["method"] = "another"
    assert causes(BOIN, "1NNN", stored) == {}


def test_alerts_are_compared_by_check_where_they_were_stored():
    history = [{"level": level, "dlt": False} for level in (1, 1, 1, 2, 2, 2)]
    history += [{"level": 1, "dlt": True, "backfill": True}] * 3
    stored = decide(BOIN, history).to_dict()
    stored["alerts"][0]["text"] = "In other words."
    assert causes(BOIN, history, stored) == {}
    assert causes(BOIN, history, stored | {"alerts": []}) == {"alerts": None}
    del stored["alerts"]
    assert causes(BOIN, history, stored) == {}


FORGERIES = {
    "action": lambda stored: stored.update(action="stop"),
    "next.0": lambda stored: stored["next"][0].update(patients=6),
    "next.1": lambda stored: stored["next"].append(stored["next"][0]),
    "selected.0": lambda stored: stored.update(selected=[{"level": 5, "dose": 160.0, "group": None}]),
    "admissible.0": lambda stored: stored["doses"][0].update(admissible=not stored["doses"][0]["admissible"]),
    "doses.1": lambda stored: stored["doses"][1].update(dlts=0),
    "doses.1.tox.p_above": lambda stored: stored["doses"][1]["tox"].update(p_above=0.999),
    "doses.1.tox.upper": lambda stored: stored["doses"][1]["tox"].update(upper=0.01),
}


@pytest.mark.parametrize("kind", ["boin", "crm", "efftox", "three_plus_three"])
@pytest.mark.parametrize("path", FORGERIES)
def test_a_forgery_cannot_plead_its_own_inaccuracy(kind, path):
    chosen = load_design(example(kind))
    stored = decide(chosen, "1NNN 2NTN").to_dict()
    stored["accuracy"].update(error=1.0, close_call=True)
    FORGERIES[path](stored)
    assert causes(chosen, "1NNN 2NTN", stored, "0.1.0") == {path: None}


@pytest.mark.parametrize(
    ("kind", "dose", "forged"),
    [("ewoc", 50, lambda dose: dose + 10), ("combo_ewoc", [100, 10], lambda dose: [dose[0] + 25, dose[1]])],
)
def test_another_amount_on_a_range_fails(kind, dose, forged):
    chosen, history = load_design(example(kind)), [{"dose": dose, "dlt": False}] * 2
    stored = decide(chosen, history).to_dict()
    stored["next"][0]["dose"] = forged(stored["next"][0]["dose"])
    assert causes(chosen, history, stored) == {"next.0": None}


def test_a_correction_excuses_its_own_fields_of_an_earlier_version():
    keyboard = design("keyboard", target=0.1)
    stored = decide(keyboard, "1NNN 1NNN").to_dict()
    stored["action"], stored["next"] = "stay", [{"level": 1, "dose": 10.0, "group": None, "patients": 3}]
    excused = dict.fromkeys(["action", "next.0"], "short_end_keys")
    assert causes(keyboard, "1NNN 1NNN", stored, "0.1.0") == excused
    assert causes(keyboard, "1NNN 1NNN", stored, "0.2.0") == dict.fromkeys(excused)
    FORGERIES["admissible.0"](stored)
    assert causes(keyboard, "1NNN 1NNN", stored, "0.1.0") == excused | {"admissible.0": None}


def test_another_random_stream_is_within_error(monkeypatch):
    document = example("hierarchical_efftox")
    history = [{"group": "Lung", "level": 1, "dlt": False, "response": True}]
    stored = decide(load_design(document), history).to_dict()
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    found = causes(load_design(document), history, stored)
    assert (stored["accuracy"]["method"], set(found.values())) == ("MCMC", {"error"})


@pytest.mark.parametrize(("gap", "cause"), [(1e-5, "error"), (0.01, None)])
def test_a_ruling_may_fall_the_other_way_only_in_a_close_call(gap, cause):
    def with_limit(probability):
        overdose = {"threshold": 0.33, "probability": probability}
        return design("blrm", reference_dose=160, safety={"overdose": overdose})

    history, free = read_history(with_limit(0.9), "1NNN"), with_limit(0.9)
    chance = Review(free, history).fit.p_above(1, 0.33)
    # The other run found the second dose's chance of overdosing to be on the other side of the limit.
    stored = decide(with_limit(chance + gap), "1NNN").to_dict()
    found = causes(with_limit(chance - gap), "1NNN", stored)
    assert [found[path] for path in ("action", "next.0", "admissible.1")] == [cause] * 3


@pytest.mark.parametrize(("gap", "cause"), [(1e-5, "error"), (0.05, None)])
def test_a_draw_may_fall_the_other_way_only_at_the_edge_of_its_chance(gap, cause, monkeypatch):
    plateau, history = load_design(example("mta_plateau")), "1NNN 2ENN 3ETE 3EEN"
    edge = sum(decide(plateau, history).next[0].probabilities[:2])
    monkeypatch.setattr(Review, "uniform", lambda *_: edge + gap)
    stored = decide(plateau, history).to_dict()
    monkeypatch.setattr(Review, "uniform", lambda *_: edge - gap)
    assert causes(plateau, history, stored)["next.0"] == cause
