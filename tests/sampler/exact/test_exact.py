"""Exact laws, gaps and distances, against dense linear algebra."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.exact import distance
from boltzsweep.sampler.exact.distance import true_distance
from boltzsweep.sampler.exact.equilibrium import EnumeratedEquilibrium, all_energies, equilibrium_of
from boltzsweep.sampler.exact.reach import OutOfReach
from boltzsweep.sampler.exact.spectrum import measured_gap
from boltzsweep.sampler.exact.states import reduced_states
from support import oracle


@pytest.mark.parametrize(
    ("eta", "temperatures", "steps", "expected"),
    [
        (10, [75], [40, 110], 2.690811e-07),
        (10, [75], [0, 150], 3.225597e-07),
        (15, [50], [97, 403], 8.638578e-15),
        (10, [500, 50], [35, 11, 154], 2.333771e-09),
        (20, [200], [147, 253], 2.628338e-09),
        (10, [2], [0, 100], 1.233113e-01),
        (10, [2], [30, 70], 1.210634e-02),
        (10, [1], [0, 300], 2.354996e-01),
        (10, [1], [30, 270], 2.354434e-02),
        (12, [4, 2], [20, 30, 50], 3.118612e-02),
    ],
)
def test_known_distances(eta, temperatures, steps, expected):
    found = true_distance(Chain.of(IsingModel.ring(eta), temperatures, steps))
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


def test_distances_match_matrix_powers():
    random = np.random.default_rng(0)
    for _ in range(150):
        model = oracle.random_model(random)
        run = (
            sorted(10 ** random.uniform(-0.5, 1, 2))[::-1],
            (10 ** random.uniform(-1, 3.5, 3)).astype(int),
        )
        found = true_distance(Chain.of(model, *run))
        assert found == pytest.approx(oracle.distance(model, *run), rel=1e-6, abs=1e-11)


@pytest.mark.parametrize(
    ("eta", "T", "steps"),
    [(4, 4, (0, 300)), (4, 4, (75, 140)), (4, 4, (150, 140)), (5, 0.5, (146, 854))],
)
def test_tiny_distances_keep_five_digits(eta, T, steps):
    """A long first phase leaves the slowest mode a tiny amplitude, which must not be missed."""
    model, states = IsingModel.ring(eta), 2**eta
    with mpmath.workdps(60):
        f, law = oracle.energies(model), mpmath.zeros(1, states)
        law[states - 1] = 1
        for beta, count in zip((0, mpmath.mpf(1) / T), steps, strict=True):
            P = mpmath.eye(states)
            for state in range(states):
                for other in (state ^ (1 << site) for site in range(eta)):
                    P[state, other] = mpmath.exp(-beta * max(f[other] - f[state], 0)) / (2 * eta)
                    P[state, state] -= P[state, other]
            law *= P**count
        weights = [mpmath.exp(-beta * energy) for energy in f]
        expected = float(
            sum(abs(q - w / sum(weights)) for q, w in zip(law, weights, strict=True)) / 2
        )
    assert 1e-19 < expected < 1e-14
    assert true_distance(Chain.of(model, [T], steps)) == pytest.approx(expected, rel=1e-5, abs=0)


def test_regenerating_the_basis_changes_nothing(monkeypatch):
    chain = Chain.of(IsingModel.ring(12), [2], [70, 400])
    kept = true_distance(chain)
    monkeypatch.setattr(distance, "_KEPT_BASIS_BYTES", 0)
    assert true_distance(chain) == kept


def test_a_huge_budget_ends_and_what_floats_cannot_do_is_refused():
    assert true_distance(Chain.of(IsingModel.ring(10), [2], [0, 10**18])) == 0
    with pytest.raises(OutOfReach, match="underflow"):
        true_distance(Chain.of(IsingModel.ring(10), [0.01], [0, 100]))
    with pytest.raises(OutOfReach, match="too small"):
        true_distance(Chain.of(IsingModel.ring(5), [0.13], [0, 10**13]))


@pytest.mark.parametrize(("eta", "bracelets"), [(3, 4), (6, 13), (12, 224), (17, 4112)])
def test_ring_orbits_cover_every_state_once(eta, bracelets):
    sizes = reduced_states(IsingModel.ring(eta)).sizes
    assert (len(sizes), sizes.sum()) == (bracelets, 2**eta)


def test_the_measured_gap_is_close_and_never_too_large():
    random = np.random.default_rng(1)
    pairs = np.stack(np.triu_indices(9, 1), 1)
    glasses = [
        IsingModel.from_edges(pairs, random.normal(size=36) / 3, random.normal(size=9) / 4)
        for _ in range(6)
    ]
    for model in [IsingModel.ring(9), IsingModel.torus(3), IsingModel.ring(9, 0, 0.5), *glasses]:
        for T in (0.5, 2, 30):
            exact = oracle.gap(model, T)
            assert exact * (1 - 1e-3) - 1e-12 <= measured_gap(model, 1 / T) <= max(exact, 0)


def test_the_gap_at_sixteen_spins_lies_between_its_closed_forms():
    floor = np.exp(-2) / 16
    assert floor < measured_gap(IsingModel.ring(16), 0.5) < 2 * floor


@pytest.mark.parametrize("eta", [3, 8, 11])
@pytest.mark.parametrize("beta", [0, 0.02, 0.7, 6, 400])
def test_the_rings_closed_forms_match_enumeration(eta, beta):
    model = IsingModel.ring(eta, 0.8)
    closed, listed = equilibrium_of(model), EnumeratedEquilibrium(model)
    assert closed.energy_range == pytest.approx(listed.energy_range)
    betas = np.array([beta, -beta], float)
    np.testing.assert_allclose(closed.log_partition(betas), listed.log_partition(betas), rtol=1e-14)
    for statistic in ("energy", "magnetization"):
        for ours, theirs in zip(
            getattr(closed, statistic)(beta), getattr(listed, statistic)(beta), strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_enumeration_of_many_levels_stays_within_the_allowed_rounding():
    random = np.random.default_rng(2)
    model = IsingModel.complete(13, random.normal(size=78) * 5, random.normal(size=13))
    np.testing.assert_allclose(all_energies(model), oracle.energies(model), atol=1e-12)
    betas = np.array([-40, -3, 0, 1e-3, 0.5, 5, 8, 40])
    expected = special.logsumexp(-betas[:, None] * oracle.energies(model), axis=1)
    np.testing.assert_allclose(equilibrium_of(model).log_partition(betas), expected, rtol=2e-15)
    law = equilibrium_of(model).energy(0.5)
    below = (oracle.energies(model) < law.cuts[:, None]) @ oracle.boltzmann(model, 2)
    np.testing.assert_allclose(law.cdf, below, atol=1e-12)


@pytest.mark.parametrize("model", [IsingModel.ring(5), IsingModel.ring(4, -0.5, 0.3)], ids=repr)
def test_exact_draws_follow_the_boltzmann_law(model):
    """False-alarm rate 1e-6."""
    up = equilibrium_of(model).draw(0.5, 100_000, np.random.RandomState(3))
    counts = np.bincount((1 << np.arange(model.eta)) @ up, minlength=2**model.eta)
    assert stats.chisquare(counts, 100_000 * oracle.boltzmann(model, 2)).pvalue > 1e-6
    assert stats.chisquare(counts, 100_000 * oracle.boltzmann(model, 2.2)).pvalue < 1e-6
