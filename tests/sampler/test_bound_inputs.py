"""What the bounds are told of a model, on both sides of the limit of enumeration."""

import numpy as np
import pytest

from boltzsweep.allocator.bounds import sharp
from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.bound_inputs import BoundInputs
from support import oracle


def copies(model, count):
    """Unjoined copies, whose law is a product: too large to enumerate, and yet known."""
    edges = np.concatenate([model.edges + copy * model.eta for copy in range(count)])
    couplings, fields = np.tile(model.couplings, count), np.tile(model.fields, count)
    return IsingModel.from_edges(edges, couplings, fields)


@pytest.mark.parametrize("count", [1, 10])
def test_the_energy_range_encloses_every_energy(count):
    random, reached = np.random.default_rng(0), 0
    for _ in range(100):
        part = oracle.random_model(random)
        energies = count * oracle.energies(part)
        lowest, highest = BoundInputs(copies(part, count)).energy_range
        assert lowest - 1e-10 <= energies.min() <= energies.max() <= highest + 1e-10
        reached += part.depth > 0 and highest - lowest == pytest.approx(np.ptp(energies))
    assert reached > 5, "no case is tight, so a range that is slightly too small would pass"


def test_a_large_lattice_has_the_range_of_its_aligned_and_staggered_states():
    torus = IsingModel.torus(8, 0.7)
    staggered = (-1) ** np.indices((8, 8)).sum(axis=0).ravel()
    assert BoundInputs(torus).energy_range == pytest.approx(torus.energy([np.ones(64), staggered]))


def test_the_sharp_terms_of_large_models_hold():
    """Over n copies, max π/π' and 1 + χ² are n-th powers, and the gap is divided by n."""
    random, count = np.random.default_rng(1), 10
    for _ in range(100):
        part = oracle.random_model(random)
        betas = np.append(0, np.sort(10 ** random.uniform(-2.5, 0, 2)))
        temperatures = [np.inf, *(1 / betas[1:])]
        laws = np.array([oracle.boltzmann(part, T) for T in temperatures])
        a = (laws[:-1] / laws[1:]).max(axis=1) ** (count / 2)
        chi_squared = ((laws[:-1] - laws[1:]) ** 2 / laws[1:]).sum(axis=1)
        b = np.sqrt(np.expm1(count * np.log1p(chi_squared)))
        gaps = np.array([oracle.gap(part, T) for T in temperatures]) / count

        terms = sharp(BoundInputs(copies(part, count)), betas)
        assert np.all(np.exp(terms.log_a) >= a * (1 - 1e-12))
        assert np.all(np.exp(terms.log_b) >= b * (1 - 1e-12) - 1e-14)
        assert np.all(np.exp(terms.log_gap) <= gaps + 1e-14)
