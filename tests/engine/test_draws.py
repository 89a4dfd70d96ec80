"""Random assignments are the same under every version of Dosepath and of numpy."""

import numpy as np
import pytest

from engine import decide, load_design
from engine.admission import read_history
from engine.review import Review
from tests.engine.building import design

COIN = design("biased_coin", target=0.3)
SIX_DOSES = {"name": "Drug A", "unit": "mg", "doses": [10, 20, 40, 60, 90, 120]}


def review(seed):
    return Review(COIN, read_history(COIN, "1N 2N"), seed=seed)


# The first integers of numpy's published pcg64-testset-1.csv and pcg64-testset-2.csv.
@pytest.mark.parametrize(("seed", "integer"), [(0xDEADBEAF, 0x60D24054E17A0698), (0, 0xA30FEBCFD9C2825F)])
def test_a_draw_is_the_top_53_bits_of_pcg64(seed, integer):
    # A context of 0 is only padding to numpy's seeding.
    assert review(seed).uniform(0) * 2**53 == integer >> 11
    assert review(seed).generator(0).bit_generator.random_raw() == integer


@pytest.mark.parametrize(
    ("seed", "context", "released"),
    [
        (7, (), 0.277970282193581),
        (-5, (2,), 0.9019918698480469),
        (2**128 - 1, (3,), 0.2334813131523814),
        (0x0123456789ABCDEF0123456789ABCDEF, (1, 12), 0.8347596192529103),
    ],
)
def test_the_numbers_are_those_of_the_first_release(seed, context, released):
    assert review(seed).uniform(*context) == released


@pytest.fixture
def another_numpy(monkeypatch):
    """Its generators give other numbers, as its policy allows."""
    real = np.random.Generator
    monkeypatch.setattr(np.random, "Generator", lambda bits: real(bits.jumped()))
    monkeypatch.setattr(np.random, "default_rng", lambda seed: real(np.random.Philox(seed)))


@pytest.mark.usefixtures("another_numpy")
def test_assignments_are_those_of_the_first_release_under_another_numpy():
    """Each string is what version 0.1.0 drew with the seeds 0 to 29."""

    def drawn(chosen, patients):
        entries = (decide(chosen, patients, seed).next[0] for seed in range(30))
        return "".join(str(entry.level or entry.group[0]) for entry in entries)

    assert drawn(COIN, "1N 2N") == "322323233232222232332323332332"
    plateau = design(
        "mta_plateau",
        agents=[SIX_DOSES],
        target=0.35,
        min_efficacy=0.2,
        max_patients=60,
        skeleton=[0.02, 0.06, 0.12, 0.2, 0.3, 0.4],
        efficacy_skeleton=[0.12, 0.2, 0.3, 0.4, 0.5, 0.59],
    )
    assert drawn(plateau, "1NNN 2ENN 3ETE 3EEN") == "424413444144444444334444444344"
    schedules = load_design(
        {"type": "vaccine_schedules", "groups": ["weekly", "monthly"], "target": 0.25, "min_efficacy": 0.5}
    )
    responder = {"group": "weekly", "dlt": False, "response": True, "magnitude": 8}
    assert drawn(schedules, [responder]) == "mwmwmmmmwmwwmwwmmmmmmmwmmwmmmm"
