"""Histories on which a literal reading of a design would treat patients badly."""

import pytest

from benchmarks.designs import as_published
from engine import decide, load_design
from tests.engine.building import advice, crm, design


def like(kind, **settings):
    return load_design(as_published(kind) | settings)


def test_an_open_cohort_is_finished_before_a_start_up_turns_to_the_other_drug():
    copula = like("combo_copula")
    top = copula.grid.shape[1]
    history = " ".join(f"1.{level}NNN" for level in range(1, top)) + f" 1.{top}N"
    decision = decide(copula, history)
    assert (decision.action, decision.next[0].level, decision.next[0].patients) == ("stay", [1, top], 2)


def test_likelihood_pocrm_leaves_a_dose_at_which_everyone_had_a_dlt():
    pocrm = like("pocrm", estimate="mle", start_level=[2, 1], cohort_size=1)
    assert decide(pocrm, "2.1T").next[0].level == [1, 1]


@pytest.mark.parametrize("weights", ["adaptive", "cheung_thall"])
def test_a_dlt_counts_before_its_day_is_known(weights):
    assert decide(crm(late_onset={"weights": weights}), "1NNN 2NTT").doses == decide(crm(), "1NNN 2NTT").doses


def test_a_score_does_not_clear_a_patient_said_to_be_pending():
    nets = design("ewoc", outcome="nets", cohort_size=3)
    assert advice(nets, [{"level": 1, "score": 0, "dlt": None}] * 3) == ("wait",)
    assert advice(nets, [{"level": 1, "score": 0}] * 3)[0] == "escalate"


def test_ewoc_on_a_range_stops_a_run_of_dlts_just_above_the_lowest_dose():
    ewoc = design("ewoc", agents=[{"name": "A", "unit": "mg", "range": [50, 450]}], target=0.33)
    history = [{"dose": 50, "dlt": False}] * 3 + [{"dose": 50 + 6 / n, "dlt": True} for n in range(1, 7)]
    # 6 of 9 under Beta(1, 1): P(p > 0.33) = 0.98.
    assert decide(ewoc, history).action == "stop"


def test_the_model_says_so_when_it_goes_above_a_cell_that_the_start_up_closed():
    decision = decide(like("combo_mta", c_t=0.99), "1.1TNN 1.1TNN")
    assert decision.next[0].level != [1, 1]
    assert any(reason.text.startswith("Take care") for reason in decision.reasons)


def test_a_population_never_skips_even_if_that_limit_is_turned_off():
    assert like("hierarchical_crm", safety={"no_skipping": False}) == like("hierarchical_crm")


def test_without_a_model_convergence_is_judged_on_the_beta_mean():
    # The mean at the top dose moves from 1/5 to 1/8, though the observed rate stays 0.
    assert (
        advice(design("boin", stopping=[{"rule": "converged"}]), "1NNN 2NNN 3NNN 4NNN 5NNN 5NNN")[0] == "stay"
    )
