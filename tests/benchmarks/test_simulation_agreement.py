import pytest

from benchmarks.simulation_agreement import count_differences, variants
from engine import load_design
from engine.designs.registry import example
from engine.designs.single.crm import Crm
from engine.posterior.fit import Effort
from engine.simulation import Simulation, plausible_scenarios

VARIANTS = variants()


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_can_be_simulated(name):
    kind, changes, extra = VARIANTS[name]
    design = load_design(example(kind) | changes)
    assert Simulation(design, plausible_scenarios(design, 1)[0].to_dict() | extra).design.type == kind


def test_the_simulated_crm_decides_as_the_live_one():
    assert count_differences(VARIANTS["crm"], 200) == 0


def test_a_cheaper_posterior_that_lags_a_cohort_is_caught(monkeypatch):
    fit = Crm.fit

    def lagging(design, history, effort):
        return fit(design, history.without_last_cohort() if effort is Effort.QUICK else history, effort)

    monkeypatch.setattr(Crm, "fit", lagging)
    assert count_differences(VARIANTS["crm"], 200) > 20
