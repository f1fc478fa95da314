"""Every kernel, and every switch between kernels, against the exact transition matrix.

Each comparison has a false-alarm rate of 1e-6, so the file's is below 1e-3.
"""

from itertools import groupby, pairwise, permutations

import numpy as np
import pytest
from scipy import stats

from boltzsweep.sampler import IsingModel, chain, sample
from boltzsweep.sampler.kernels import switching
from boltzsweep.sampler.kernels.adaptive.dense import DenseKernel
from boltzsweep.sampler.kernels.adaptive.rises import Links
from boltzsweep.sampler.kernels.adaptive.threshold import ThresholdKernel
from boltzsweep.sampler.kernels.adaptive.waiting import WaitingKernel
from boltzsweep.sampler.kernels.steady import counting, sliced, table
from boltzsweep.sampler.kernels.steady.complete import CompleteKernel
from boltzsweep.sampler.kernels.steady.counting import CountingKernel
from boltzsweep.sampler.kernels.steady.sliced import SlicedKernel
from boltzsweep.sampler.kernels.steady.table import TableKernel
from boltzsweep.sampler.kernels.streams import stream_for
from boltzsweep.sampler.structure import adjacency
from support import oracle
from support.laws import FALSE_ALARM, fits, numbered, pair_law

REPLICAS = 60_000
TEMPERATURES, STEPS = [4.0, 1.5], [3, 6, 14]
KINDS = (
    SlicedKernel,
    CountingKernel,
    CompleteKernel,
    TableKernel,
    DenseKernel,
    ThresholdKernel,
    WaitingKernel,
)

_random = np.random.default_rng(0)
_star_and_loner = [(0, k) for k in range(1, 6)] + [(1, 2), (1, 3), (1, 4), (2, 3)]
_irregular = IsingModel.from_edges(_star_and_loner, _random.normal(size=9), _random.normal(size=7))
_no_field = IsingModel.from_edges(_star_and_loner, _random.normal(size=9))
_dense = IsingModel.complete(5, _random.normal(size=10) * 4, _random.normal(size=5))
_signs = _random.choice([-0.6, 0.6], 18)
_alike = IsingModel.ring(7, [1, 1, 1, 1, -1, 1, 1], [0, 0, 0, 0.8, 0, 0, 0])
CASES = {
    **{f"sliced ring {eta}": (SlicedKernel, IsingModel.ring(eta)) for eta in (3, 4, 5, 8, 9)},
    **{
        f"sliced ring {eta}, period {n}": (SlicedKernel, IsingModel.ring(eta))
        for eta, n in ((5, 2), (6, 8))
    },
    "sliced clique": (SlicedKernel, IsingModel.complete(5, 3.0)),
    "sliced ±J torus": (SlicedKernel, IsingModel.torus(3, _signs)),
    "sliced ±J clique": (SlicedKernel, IsingModel.complete(5, 5 * _signs[:10])),
    "counting ring": (CountingKernel, IsingModel.ring(6, 0.7)),
    "counting by the usual row": (CountingKernel, IsingModel.ring(7, -0.7)),
    "counting ring in a field": (CountingKernel, IsingModel.ring(5, -1, 0.3)),
    "counting ±J torus": (CountingKernel, IsingModel.torus(3, _signs)),
    "counting degree 7": (CountingKernel, IsingModel.complete(8, 4 * np.resize(_signs, 28), 0.2)),
    "counting ±J clique": (CountingKernel, IsingModel.complete(5, 5 * _signs[:10])),
    "complete": (CompleteKernel, IsingModel.complete(6, 2.0)),
    "complete in a field": (CompleteKernel, IsingModel.complete(5, 3.5, -0.3)),
    "table ferromagnet": (TableKernel, IsingModel.ring(6, _random.uniform(0.2, 1, 6))),
    "table, some sites alike": (TableKernel, _alike),
    "table overflow": (TableKernel, _irregular),
    "table overflow, no field": (TableKernel, _no_field),
    "threshold": (ThresholdKernel, _irregular),
    "threshold, no field": (ThresholdKernel, _no_field),
    "dense": (DenseKernel, _dense),
    "dense, no field": (DenseKernel, _no_field),
    "waiting": (WaitingKernel, _irregular),
    "waiting, no field": (WaitingKernel, _no_field),
    "waiting, ring": (WaitingKernel, IsingModel.ring(6)),
}
# The exact law of a pair has 4^η states.
PAIR_CASES = [
    pytest.param(name, marks=[pytest.mark.slow] if model.eta > 7 else [])
    for name, (_, model) in CASES.items()
]


def build(kind, model):
    if kind in (ThresholdKernel, WaitingKernel):
        return kind(Links(model, adjacency(model)))
    return kind.for_model(model, adjacency(model))


def force(monkeypatch, kind, model):
    """Use this kernel wherever it can run. Waiting needs a finite temperature."""
    kernel = build(kind, model)

    def choose(kernels, replicas, done, steps):
        if kind is WaitingKernel and not replicas.beta:
            return ThresholdKernel(kernel.links), steps
        return kernel, steps

    monkeypatch.setattr(switching, "choose", choose)


@pytest.fixture
def model(request, monkeypatch):
    kind, model = CASES[request.param]
    # Limits so low that one small model takes every path: a row, its overflow, and no table.
    if "overflow" in request.param:
        for name, value in (("_WIDTHS", (2,)), ("_MAX_DEGREE", 4), ("_MAX_UNTABLED_SHARE", 1)):
            monkeypatch.setattr(table, name, value)
    if "usual" in request.param:
        monkeypatch.setattr(counting, "_MAX_UNUSUAL_SHARE", 1)
    if "period" in request.param:
        monkeypatch.setattr(sliced, "_PERIODS", (int(request.param[-1]),))
    force(monkeypatch, kind, model)
    return model


def states(model, number, count=REPLICAS):
    return np.repeat((oracle.all_spins(model.eta)[number, :, None] > 0).astype(np.uint8), count, 1)


def check_end_states(model):
    up, stream = states(model, -1), stream_for(1, 0)
    for beta, steps in chain.Chain.of(model, TEMPERATURES, STEPS).phases:
        chain.run_phase(model, up, beta, steps, stream)
    ends = numbered(up.T)
    assert fits(ends, oracle.end_law(model, TEMPERATURES, STEPS))
    assert not fits(ends, oracle.end_law(model, TEMPERATURES, STEPS, idle=0))
    assert not fits(ends, oracle.end_law(model, [4.0, 2.2], STEPS))
    assert not fits(ends, oracle.boltzmann(model, 1.5))
    for lag in (1, 64, 256, 512):
        assert stats.pearsonr(1.0 * up[0, lag:], 1.0 * up[0, :-lag]).pvalue > FALSE_ALARM
    assert stats.pearsonr(1.0 * up[0], 1.0 * up.any(axis=0) * up[0]).pvalue < FALSE_ALARM


def check_meetings(model):
    n, steps = 2**model.eta, 14
    for mirror in {False, not model.fields.any()}:
        up, partner = states(model, n - 1), states(model, 5)
        times = chain.meet(model, up, partner, 1 / 1.5, steps, mirror, stream_for(2, 0))
        x, y = numbered(up.T), numbered(partner.T)
        np.testing.assert_array_equal(x == y, times <= steps)
        outcomes = np.where(x == y, n * (n + times) + x, n * x + y)
        assert fits(outcomes, pair_law(model, 1.5, n - 1, 5, steps, mirror))
        assert not fits(outcomes, pair_law(model, 2.2, n - 1, 5, steps, mirror))


def check_coupled_run(model):
    n, steps = 2**model.eta, 14
    up = states(model, n - 1)
    apart = chain.couple(model, up, states(model, 5), 1 / 1.5, steps, stream_for(3, 0))

    def law(T):
        still = pair_law(model, T, n - 1, 5, steps, False)[: n * n].reshape(n, n).sum(axis=1)
        return np.append(abs(oracle.end_law(model, [T], [0, steps]) - still), still)

    assert fits(numbered(up.T) + n * apart, law(1.5))
    assert not fits(numbered(up.T) + n * apart, law(2.2))


@pytest.mark.parametrize("model", CASES, indirect=True)
def test_independent_replicas_follow_the_exact_law_and_no_other(model):
    check_end_states(model)


@pytest.mark.parametrize("model", PAIR_CASES, indirect=True)
def test_pairs_meet_at_the_exact_step_in_the_exact_state(model):
    check_meetings(model)


@pytest.mark.parametrize("model", PAIR_CASES, indirect=True)
def test_a_coupled_run_ends_as_a_plain_one_and_knows_who_met(model):
    check_coupled_run(model)


@pytest.mark.parametrize("check", [check_end_states, check_meetings, check_coupled_run])
def test_any_switch_that_the_state_decides_keeps_the_law(check, monkeypatch):
    model, used = IsingModel.complete(5, 3.0), []
    kernels = [build(kind, model) for kind in KINDS]

    def choose(_, replicas, done, steps):
        if not replicas.beta:
            return kernels[1], steps
        length, index = divmod(int(replicas.spins.sum()), len(kernels))
        used.append(index)
        return kernels[index], min(1 + length % 4, steps)

    monkeypatch.setattr(switching, "choose", choose)
    # Small groups make thousands of switches, so that none is missed by chance.
    monkeypatch.setattr(switching.Kernels, "together", 256)
    check(model)
    assert set(pairwise(used)) >= set(permutations(range(len(kernels)), 2))


def copies_of(small, copies):
    edges = (small.edges + small.eta * np.arange(copies)[:, None, None]).reshape(-1, 2)
    return IsingModel.from_edges(edges, np.tile(small.couplings, copies), eta=copies * small.eta)


@pytest.mark.parametrize(
    ("couplings", "hot"), [(1.0, CountingKernel), (_random.uniform(0.7, 1.3, 18), TableKernel)]
)
def test_a_quench_changes_kernel_by_itself_and_keeps_the_law(couplings, hot, monkeypatch):
    """Each of many separate tori sees the chain, slowed by their number."""
    small, copies, steps, used = IsingModel.torus(3, couplings), 500, 4_000_000, []
    choose = switching.choose

    def recording(*arguments):
        kernel, length = choose(*arguments)
        used.append(type(kernel))
        return kernel, length

    def law(T):
        idle = 1 - 0.5 / copies
        return np.linalg.matrix_power(oracle.transition_matrix(small, T, idle), steps).mean(axis=0)

    monkeypatch.setattr(switching, "choose", recording)
    spins = sample(copies_of(small, copies), [1.3], [10**18, steps], 64, seed=1)
    order = [kind for kind, _ in groupby(used)]
    assert (order[0], order[-1]) == (hot, WaitingKernel)
    assert fits(numbered(spins.reshape(-1, small.eta)), law(1.3))
    assert not fits(numbered(spins.reshape(-1, small.eta)), law(1.45))


@pytest.mark.parametrize("kind", [CountingKernel, TableKernel, ThresholdKernel, WaitingKernel])
def test_a_probability_below_the_leading_digits_is_exact(kind, monkeypatch):
    """Every flip then comes from a tie, or from a wait. Edges too weak to matter fix the kernel."""
    eta, p = 1000, 2**-16 / 1.5
    model = IsingModel.ring(eta, 1e-9, -np.log(p) / 2)
    force(monkeypatch, kind, model)
    spins = sample(model, [1], [0, eta], 40_000)
    downs, expected = np.sum(spins < 0), p / (1 + p) * (1 - (1 - (1 + p) / (2 * eta)) ** eta)
    assert stats.binomtest(downs, spins.size, expected).pvalue > FALSE_ALARM
    assert stats.binomtest(downs, spins.size, 2 * expected).pvalue < FALSE_ALARM


@pytest.mark.parametrize("p", [2**-7 / 1.5, 2**-7 * 1.4, 2**-14 / 1.5])
def test_sliced_lanes_that_tie_are_decided_by_fresh_digits(p, monkeypatch):
    """Seven digits leave all these flips undecided, or two in seven of them."""
    model, T, steps = IsingModel.ring(5), -4 / np.log(p), [0, round(0.1 / p)]
    force(monkeypatch, SlicedKernel, model)
    ends = numbered(sample(model, [T], steps, 400_000))
    assert fits(ends, oracle.end_law(model, [T], steps))
    assert not fits(ends, oracle.end_law(model, [-4 / np.log(1.15 * p)], steps))


@pytest.mark.parametrize("eta", [100, 300])
def test_a_cold_ring_too_long_to_enumerate_moves_alike_when_sliced(eta, monkeypatch):
    """There lanes redraw their sites, and hold them while a flip waits to be written."""
    model, beta = IsingModel.ring(eta), 1.5

    def walls(kind, steps):
        force(monkeypatch, kind, model)
        stream = stream_for(steps, KINDS.index(kind))
        up, partner = stream.numpy.randint(2, size=(2, eta, 8000), dtype=np.uint8)
        lone = up.copy()
        chain.run_phase(model, lone, beta, steps, stream)
        chain.meet(model, up, partner, beta, steps, True, stream)
        return [(spins ^ np.roll(spins, 1, axis=0)).sum(axis=0) for spins in (lone, up, partner)]

    found = walls(SlicedKernel, 10 * eta)
    same, later = walls(CountingKernel, 10 * eta), walls(CountingKernel, 12 * eta)
    assert (stats.ttest_ind(found, same, axis=1).pvalue > FALSE_ALARM).all()
    assert (stats.ttest_ind(found, later, axis=1).pvalue < FALSE_ALARM).all()
