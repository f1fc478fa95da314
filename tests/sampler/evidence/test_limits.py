"""Monte Carlo limits against the true distance. False-alarm rates are given with each test."""

import math

import numpy as np
import pytest
from scipy import stats

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.evidence import limits, simulation
from boltzsweep.sampler.evidence.limits import clopper_pearson, estimates
from boltzsweep.sampler.evidence.simulation import simulate
from boltzsweep.sampler.exact.laws import exact_means
from boltzsweep.sampler.structure import top_state
from support import oracle
from support.paper import TABLE_1, TABLE_2


def measure(model, temperatures, steps, replicas, alpha):
    chain = Chain.of(model, temperatures, steps)
    return estimates(chain, simulate(chain, replicas, seed=0), alpha)


def random_runs(seed, count):
    random = np.random.default_rng(seed)
    for _ in range(count):
        yield (
            oracle.random_model(random),
            [10 ** random.uniform(0, 1)],
            (10 ** random.uniform(-1, 2.2, 2)).astype(int),
        )


def test_the_limits_enclose_the_true_distance():
    """600 limits at 1e-7 each: 6e-5."""
    informative = np.zeros(2)
    for run in random_runs(0, 300):
        found, true = measure(*run, 1500, 1e-7), oracle.distance(*run)
        assert found.tv_lower <= true <= found.tv_upper + 1e-12
        informative += found.tv_lower > 0.2, found.tv_upper < 0.1
    assert informative.min() > 20


def test_the_limits_of_large_models_enclose_it_too(monkeypatch):
    """The monotone and symmetry limits, on models whose law is hidden from them. Under 4e-5."""
    for module in (simulation, limits):
        monkeypatch.setattr(module, "exact_laws", lambda *_: None)
    monkeypatch.setattr(simulation, "draw_work", lambda *_: math.inf)
    informative = np.zeros(2)
    for model, *run in random_runs(1, 200):
        found, true = measure(model, *run, 1500, 1e-7), oracle.distance(model, *run)
        assert math.isnan(found.tv_lower) == model.fields.any()
        assert math.isnan(found.tv_upper) == (top_state(model) is None)
        assert not found.tv_lower > true
        assert not found.tv_upper + 1e-12 < true
        informative += found.tv_lower > 0.1, found.tv_upper < 0.1
    assert informative.min() > 5


def test_exact_draws_stand_in_for_a_law_that_is_not_known(monkeypatch):
    """Under 4e-5."""
    for module in (simulation, limits):
        monkeypatch.setattr(module, "exact_laws", lambda *_: None)
    informative = 0
    for model, *run in random_runs(2, 200):
        found, true = measure(model, *run, 1500, 1e-7), oracle.distance(model, *run)
        assert found.tv_lower <= true <= found.tv_upper + 1e-12
        informative += found.tv_lower > 0.1 and model.fields.any()
    assert informative > 5


def test_the_mirror_confirms_a_cold_run_that_plain_pairs_cannot():
    """False alarms: 2e-6."""
    model = IsingModel.torus(3)
    for hot_steps, most in ((25, 0.2), (150, 0.01)):
        found = measure(model, [1.0], [hot_steps, 2000], 4000, 1e-6)
        assert oracle.distance(model, [1.0], [hot_steps, 2000]) <= found.tv_upper < most
    assert measure(model, [1.0], [0, 2000], 4000, 1e-6).tv_upper > 0.45


def test_a_simulation_at_the_wrong_temperature_is_refuted():
    target, wrong = (Chain.of(IsingModel.ring(30), [T], [500, 5000]) for T in (2.0, 2.4))
    assert estimates(target, simulate(target, 20_000, 0), 1e-6).tv_lower == 0
    assert estimates(target, simulate(wrong, 20_000, 0), 1e-6).tv_refuting > 0.05


@pytest.mark.parametrize("model", [IsingModel.ring(8), IsingModel.ring(6, -0.7, 0.4)], ids=repr)
@pytest.mark.parametrize("steps", [[5, 20], [5, 3000]])
def test_means_and_errors_are_those_of_the_end_law(model, steps):
    """Within 5.3 standard errors: 1e-7 each. The long run also crosses from coupled to plain."""
    found, law = measure(model, [2.0], steps, 40_000, 0.001), oracle.end_law(model, [2.0], steps)
    observables = {
        "energy": oracle.energies(model),
        "magnetization": oracle.all_spins(model.eta).mean(axis=1),
    }
    for name, values in observables.items():
        error = math.sqrt((law @ values**2 - (law @ values) ** 2) / 40_000)
        assert abs(getattr(found, f"{name}_mean") - law @ values) < 5.3 * error
        assert getattr(found, f"{name}_stderr") == pytest.approx(error, rel=0.03)
    exact = [oracle.boltzmann(model, 2.0) @ values for values in observables.values()]
    assert exact_means(model, 0.5) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("row", TABLE_1 + TABLE_2, ids=str)
def test_coupling_alone_confirms_the_papers_guarantees(row):
    replicas = min(400_000, int(40 / (1 - row.p_star)))
    assert (
        measure(IsingModel.ring(row.eta), row.temperatures, row.steps, replicas, 0.001).tv_upper
        <= 1 - row.p_star
    )


@pytest.mark.parametrize("model", [IsingModel.ring(5000), IsingModel.torus(6)], ids=repr)
def test_large_models_are_told_apart_when_converged_and_not(model):
    early, late = (measure(model, [6.0], [0, sweeps * model.eta], 300, 1e-6) for sweeps in (1, 80))
    assert early.tv_lower > 0.2
    assert (late.tv_lower, late.tv_upper < 0.05) == (0, True)


def test_twenty_spins_of_any_model_have_both_limits():
    model = IsingModel.ring(20, np.random.default_rng(2).normal(size=20), 0.2)
    found = measure(model, [3.0], [100, 2000], 1000, 1e-6)
    assert (found.tv_lower, found.tv_upper < 0.02) == (0, True)


def test_splitting_the_replicas_changes_no_bit():
    chain = Chain.of(IsingModel.ring(9, 0.37, 0.1), [2.0], [10, 40])
    blocks = chain.blocks(1000)
    parts = [simulate(chain, 1000, 0, piece) for piece in (blocks[5:], blocks[:2], blocks[2:5])]
    assert estimates(chain, parts[0] + parts[1] + parts[2], 0.01) == estimates(
        chain, simulate(chain, 1000, 0), 0.01
    )


def test_clopper_pearson_inverts_the_binomial_tail():
    assert stats.binom.cdf(3, 50, clopper_pearson(3, 50, 0.001)) == pytest.approx(0.001)
    assert clopper_pearson(50, 50, 0.001) == 1
