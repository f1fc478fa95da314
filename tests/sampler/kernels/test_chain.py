"""The law of each kernel's end states, against the exact transition matrix.

Each chi-square test has a false-alarm rate of 1e-6, so the file's is below 1e-4.
"""

import numpy as np
import pytest
from scipy import special, stats

from boltzsweep.sampler import IsingModel, chain, sample
from boltzsweep.sampler.kernels import graph, sparse, streams
from boltzsweep.sampler.kernels.graph import GraphKernel
from boltzsweep.sampler.kernels.ring import RingKernel
from boltzsweep.sampler.kernels.sliced import SlicedKernel
from boltzsweep.sampler.kernels.sparse import SparseKernel
from support import oracle

FALSE_ALARM = 1e-6
REPLICAS = 60_000
TEMPERATURES, STEPS = [4.0, 1.5], [3, 6, 14]

_random = np.random.default_rng(0)
_star_and_loner = [(0, k) for k in range(1, 8)] + [(1, 2), (1, 3), (1, 4), (2, 3)]
_irregular = IsingModel.from_edges(_star_and_loner, _random.normal(size=11), _random.normal(size=9))
CASES = {
    **{f"sliced ring {eta}": (SlicedKernel, IsingModel.ring(eta)) for eta in (3, 4, 5, 8, 9)},
    "sliced torus": (SlicedKernel, IsingModel.torus(3, 0.5)),
    "sliced ±J torus": (SlicedKernel, IsingModel.torus(3, _random.choice([-0.6, 0.6], 18))),
    "long ring 3": (RingKernel, IsingModel.ring(3)),
    "long ring 7": (RingKernel, IsingModel.ring(7, 0.7)),
    "sparse ring": (SparseKernel, IsingModel.ring(6, -1, 0.3)),
    "sparse ferromagnet": (SparseKernel, IsingModel.ring(5, _random.uniform(0.2, 1, 5), -0.2)),
    "sparse, some sites alike": (
        SparseKernel,
        IsingModel.ring(7, [1, 1, 1, 1, -1, 1, 1], [0, 0, 0, 0.8, 0, 0, 0]),
    ),
    "sparse overflow": (SparseKernel, _irregular),
    "graph lists": (GraphKernel, _irregular),
    "graph matrix": (
        GraphKernel,
        IsingModel.complete(5, _random.normal(size=10) * 4, _random.normal(size=5)),
    ),
}


@pytest.fixture(params=CASES)
def model(request, monkeypatch):
    kind, model = CASES[request.param]
    # Limits so low that one small model takes every path: a row, its overflow, and no table.
    if request.param == "sparse overflow":
        for name, value in (("_WIDTHS", (2,)), ("_MAX_DEGREE", 4), ("_MAX_UNTABLED_SHARE", 1)):
            monkeypatch.setattr(sparse, name, value)
    if request.param == "graph lists":
        monkeypatch.setattr(graph, "_DENSE", 1)
    kernel = kind.for_model(model)
    monkeypatch.setattr(chain, "kernel_for", lambda _: kernel)
    return model


def numbered(up):
    return (up > 0) @ (1 << np.arange(up.shape[1]))


def fits(states, law):
    expected, observed = law * len(states), np.bincount(states, minlength=len(law))
    rare = expected < 10
    rare[np.argsort(expected)[: rare.sum() + 1]] = True
    pooled = [np.append(counts[~rare], counts[rare].sum()) for counts in (observed, expected)]
    return stats.chisquare(*pooled).pvalue > FALSE_ALARM


def test_end_states_follow_the_exact_law_and_no_other(model):
    states = numbered(sample(model, TEMPERATURES, STEPS, REPLICAS, seed=1))
    assert fits(states, oracle.end_law(model, TEMPERATURES, STEPS))
    assert not fits(states, oracle.end_law(model, TEMPERATURES, STEPS, idle=0))
    assert not fits(states, oracle.end_law(model, [4.0, 1.9], STEPS))
    assert not fits(states, oracle.boltzmann(model, 1.5))


def test_both_coupled_copies_follow_the_exact_law(model):
    kernel, ends = chain.kernel_for(model), []
    for block in range(REPLICAS // kernel.block):
        top = np.ones((model.eta, kernel.block), np.uint8)
        bottom, stream = 0 * top, streams.stream_for(2, block)
        left = kernel.couple(top, bottom, 1 / 1.5, np.full(kernel.block, 12), stream)
        chain.run_phase(model, top, 1 / 1.5, left, stream)
        bottom[:, left > 0] = top[:, left > 0]
        ends.append([numbered(top.T), numbered(bottom.T)])
    tops, bottoms = np.concatenate(ends, axis=1)
    laws = np.linalg.matrix_power(oracle.transition_matrix(model, 1.5), 12)
    assert fits(tops, laws[-1])
    assert fits(bottoms, laws[0])
    assert not fits(tops, laws[-1] @ laws)
    if np.all(model.couplings > 0):
        assert not np.any(bottoms & ~tops), "a ferromagnet's coupling must keep the order"


def test_coupling_stops_early_only_for_pairs_that_have_met(model):
    kernel = chain.kernel_for(model)
    top = np.ones((model.eta, kernel.block), np.uint8)
    bottom = 0 * top
    left = kernel.couple(top, bottom, 0.1, np.full(kernel.block, 10**5), streams.stream_for(3, 0))
    assert np.all((left > 0) & (left < 10**5))
    np.testing.assert_array_equal(top, bottom)


def test_replicas_are_independent(model):
    first_spin = sample(model, [2.0], [4, 8], REPLICAS, seed=4)[:, 0]
    for lag in (1, 64, 128, 512):
        assert stats.pearsonr(first_spin[lag:], first_spin[:-lag]).pvalue > FALSE_ALARM
    assert stats.pearsonr(first_spin, first_spin).pvalue < FALSE_ALARM


@pytest.mark.parametrize("eta", [30, 33, 64, 65, 200, 256, 257, 100_000])
def test_rings_of_any_size_visit_every_site_at_the_right_rate(eta):
    """After k steps at T = ∞, each spin has mean (1 − 1/η)^k."""
    replicas = max(20, 1_000_000 // eta)
    ups = (sample(IsingModel.ring(eta), [], [eta], replicas, seed=5) > 0).sum(axis=0)
    p = (1 + (1 - 1 / eta) ** eta) / 2
    low, high = stats.binom.interval(1 - FALSE_ALARM / eta, replicas, p)
    assert low <= ups.min() <= ups.max() <= high
    assert stats.binomtest(ups.sum(), eta * replicas, p).pvalue > FALSE_ALARM
    assert (
        stats.binomtest(ups.sum(), eta * replicas, (1 + (1 - 2 / eta) ** eta) / 2).pvalue
        < FALSE_ALARM
    )


def test_a_probability_below_the_tables_last_digit_is_exact():
    """The table holds 0 for it, so every flip comes from a tie. A lone spin has two states."""
    eta, p = 10_000, 1 / 700
    spins = sample(IsingModel.from_edges([], fields=-np.log(p) / 2, eta=eta), [1], [0, eta], 300)
    downs, expected = np.sum(spins < 0), p / (1 + p) * (1 - (1 - (1 + p) / (2 * eta)) ** eta)
    assert stats.binomtest(downs, spins.size, expected).pvalue > FALSE_ALARM
    assert stats.binomtest(downs, spins.size, 1.4 * expected).pvalue < FALSE_ALARM


def test_a_long_run_on_a_dense_graph_reaches_the_boltzmann_law():
    """Long enough that the local fields are summed afresh several times."""
    model = IsingModel.complete(13, np.random.default_rng(1).normal(0, 4, 78), 0.2)
    assert isinstance(chain.kernel_for(model), GraphKernel)
    energy = model.energy(sample(model, [2.0], [0, 20_000], 2000))
    levels = model.energy(2 * (np.arange(2**13)[:, None] >> np.arange(13) & 1) - 1)
    assert agrees(energy, special.softmax(-levels / 2.0) @ levels)
    assert not agrees(energy, special.softmax(-levels / 2.5) @ levels)


def agrees(values, expected):
    return stats.ttest_1samp(values, expected).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("eta", "replicas"), [(30, 20_000), (100, 4000), (1000, 400), (100_000, 24)]
)
def test_rings_reach_the_exact_energy(eta, replicas):
    model, t = IsingModel.ring(eta), np.tanh(0.5)
    energy = model.energy(sample(model, [2.0], [10**18, 150 * eta], replicas, seed=6)) / eta
    assert agrees(energy, -(t + t ** (eta - 1)) / (1 + t**eta))
    assert not agrees(energy, -np.tanh(1 / 2.1))


def onsager_energy(T):
    k = 2 * np.sinh(2 / T) / np.cosh(2 / T) ** 2
    return -(1 + 2 / np.pi * (2 * np.tanh(2 / T) ** 2 - 1) * special.ellipk(k**2)) / np.tanh(2 / T)


@pytest.mark.parametrize(
    ("side", "T", "replicas"), [(20, 3.5, 512), (48, 3.0, 100), (48, 1.8, 100)]
)
def test_a_large_torus_reaches_onsagers_energy(side, T, replicas):
    model = IsingModel.torus(side)
    energy = model.energy(sample(model, [T], [0, 400 * side**2], replicas, seed=7)) / side**2
    assert agrees(energy, onsager_energy(T))
    assert not agrees(energy, onsager_energy(1.05 * T))


def test_a_long_phase_at_infinite_temperature_is_uniform():
    states = numbered(sample(IsingModel.ring(7), [], [10**18], REPLICAS))
    assert fits(states, np.full(128, 1 / 128))
    assert not fits(states, oracle.boltzmann(IsingModel.ring(7), 20))


def test_samples_depend_on_the_seed_and_not_on_empty_phases():
    model = IsingModel.ring(30)
    spins = sample(model, temperatures=[5.0, 2.0], steps=[200, 0, 1500], replicas=700, seed=0)
    assert (spins.dtype, spins.shape, set(np.unique(spins))) == (np.int8, (700, 30), {-1, 1})
    np.testing.assert_array_equal(spins, sample(model, [2.0], [200, 1500], 700, seed=0))
    assert np.any(spins != sample(model, [2.0], [200, 1500], 700, seed=1))


def test_the_generator_is_xoshiro256_plus_plus():
    """The reference implementation's first outputs from the state (1, 2, 3, 4)."""
    out = np.empty(32, np.uint64)
    streams.fill(np.repeat(np.arange(1, 5, dtype=np.uint64), 8).reshape(4, 8), out)
    assert out[::8].tolist() == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_the_vectorised_logarithm_is_accurate():
    words = (
        np.random.default_rng(8).integers(2**64, size=2000, dtype=np.uint64)
        >> np.arange(2000, dtype=np.uint64) % 60
    )
    found = [graph.minus_log(word) for word in words]
    np.testing.assert_allclose(found, -np.log((words >> 1 | 1) / 2.0**63), rtol=1e-15, atol=4e-16)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2.0], [5]), "need 2 step counts"),
        (([0.0], [5, 5]), "positive"),
        (([np.nan], [5, 5]), "positive"),
        (([2.0], [5, 1.5]), "whole"),
        (([2.0], [5, 5], -1), "replicas"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sample(IsingModel.ring(5), *arguments)
