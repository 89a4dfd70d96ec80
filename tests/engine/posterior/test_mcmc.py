import numpy as np
import pytest
from scipy import signal

from benchmarks.sampler_calibration import HIERARCHIES, LEVELS, calibration_p_value, outcome_chances
from engine.posterior import mcmc_models as rows
from engine.posterior.mcmc import ChainLengths, sample
from engine.posterior.mcmc_diagnostics import diagnose
from engine.posterior.mcmc_kernel import likelihood_of, log_likelihood


@pytest.mark.parametrize("name", HIERARCHIES)
def test_true_values_rank_uniformly_among_their_posterior_draws(name):
    assert calibration_p_value(HIERARCHIES[name], trials=150) > 0.01


@pytest.mark.parametrize("name", HIERARCHIES)
def test_recorded_rates_follow_the_formulas(name):
    hierarchy = HIERARCHIES[name]
    record = sample(hierarchy, np.zeros((rows.OUTCOMES, LEVELS, 2)), ChainLengths((8,), 1, 8, 8)).record
    effects, rates = (draws[-1].reshape(*draws.shape[1:-2], -1).astype(float) for draws in record[::2])
    success, dlt, both, _ = outcome_chances(hierarchy.model, effects)
    assert rates[0] == pytest.approx(dlt + both, abs=1e-5)
    if name != "curve_free":
        assert rates[2] == pytest.approx(success, abs=1e-5)


def test_the_vectorisable_exp_and_log_match_the_library():
    for x in np.linspace(-300, 300, 1001):
        assert rows.lane_exp(x) == pytest.approx(np.exp(x), rel=2e-11, abs=0)
        assert rows.lane_log(np.exp(x)) == pytest.approx(x, abs=1e-10)


def autoregressive(correlation):
    noise = np.random.default_rng(0).normal(size=(4000, 30, 16))
    return signal.lfilter([1], [1, -correlation], noise, axis=0)


@pytest.mark.parametrize("correlation", [0.3, 0.6, 0.9])
def test_effective_size_matches_that_of_an_autoregression(correlation):
    found = diagnose(autoregressive(correlation))
    assert np.median(found.effective) == pytest.approx(
        64_000 * (1 - correlation) / (1 + correlation), rel=0.1
    )
    assert found.r_hat.max() < 1.01


def test_r_hat_finds_a_stray_chain_and_a_shared_drift():
    draws = autoregressive(0)
    draws[:, 0, 0] += 1
    draws[2000:, 1] += 0.5
    assert diagnose(draws).r_hat[:3] == pytest.approx([1.03, 1.03, 1.0], abs=0.005)


def test_a_run_grows_until_it_converges_and_is_repeatable():
    counts = np.zeros((rows.OUTCOMES, LEVELS, 3))
    counts[:4, :2] = 3
    short, grown, again = (
        sample(HIERARCHIES["trinary"], counts, ChainLengths((30, 60, 20), 2, 16, n)) for n in (16, 4000, 4000)
    )
    assert not short.convergence.reached
    assert grown.convergence.r_hat < 1.01
    assert grown.convergence.effective > 2000
    assert np.array_equal(grown.record.rates, again.record.rates)


def test_continuing_a_run_gives_the_draws_of_a_fresh_one():
    hierarchy, counts, paused = HIERARCHIES["nonparametric"], np.ones((rows.OUTCOMES, LEVELS, 2)), {}
    for length in (16, 48, 24):
        plan = ChainLengths((8, 8), 3, length, length)
        continued, fresh = sample(hierarchy, counts, plan, paused), sample(hierarchy, counts, plan)
        assert len(continued.record.rates) == length
        assert all(map(np.array_equal, continued.record, fresh.record))
    assert len(paused) == 1


@pytest.mark.parametrize("name", HIERARCHIES)
def test_refilling_for_the_changed_coefficients_gives_the_whole_table(name):
    model, coefficients, terms = HIERARCHIES[name]
    random, size = np.random.default_rng(0), len(coefficients)
    effects, (kept, whole) = random.normal(size=(size, 16)), np.zeros((2, rows.ODDS_RATIO + 1, LEVELS, 16))
    spans = [(first, last) for last in range(size + 1) for first in range(last)]
    for first, last in [(0, size), *spans]:
        effects[first:last] = random.normal(size=(last - first, 16))
        for table, changed in (kept, (first, last)), (whole, (0, size)):
            rows.fill_table(model, effects, changed, np.array(terms, float), LEVELS, table, np.zeros(16))
        assert np.array_equal(kept, whole)


@pytest.mark.parametrize(("most", "scale"), [(1, 1), (3, 1), (15, 1), (17, 1), (500, 1), (15, 1e-40)])
def test_the_log_likelihood_is_the_sum_of_counts_times_logs(most, scale):
    random = np.random.default_rng(0)
    data = likelihood_of(rows.TRINARY, np.zeros(0), random.integers(most + 1, size=(rows.OUTCOMES, 3, 2)))
    data.table[:] = scale * random.uniform(0.05, 1, data.table.shape)
    total = np.empty(32)
    log_likelihood(data, total)
    assert total == pytest.approx(
        (data.counts * np.log(data.table[: rows.OUTCOMES])).sum(axis=(0, 1)), rel=1e-9
    )
