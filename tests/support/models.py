"""Small models on which a careless sampler or certificate goes wrong."""

from itertools import combinations

import numpy as np

from boltzsweep.sampler import IsingModel


def awkward_models():
    """Each with the temperature at which it is awkward."""
    clumps = [*combinations(range(4), 2), *combinations(range(4, 8), 2)]
    in_one_clump = [0.3] * 4 + [0] * 4
    return {
        "faint field": (IsingModel.torus(3, 1.0, -0.01), 1.8),
        "weakly joined": (IsingModel.from_edges([*clumps, (0, 4)], [1] * 12 + [0.05]), 1.6),
        "frustrated": (IsingModel.torus(3, -1.0), 1.0),
        "disconnected": (IsingModel.from_edges(clumps, eta=9), 0.8),
        "one part in a field": (IsingModel.from_edges(clumps, 1.0, in_one_clump), 1.2),
        "no edges": (IsingModel.from_edges([], fields=[0.5, 0.0, -2.0]), 1.0),
        "one spin": (IsingModel.from_edges([], fields=[0.0]), 1.0),
    }


def unfrustrated_model(random):
    """A random ferromagnet, perhaps in fields of one sign, seen through a random gauge."""
    eta = int(random.integers(2, 9))
    pairs = np.stack(np.triu_indices(eta, 1), 1)
    pairs = pairs[random.random(len(pairs)) < random.choice([0.2, 0.5, 1])]
    gauge = random.choice([-1, 1], eta)
    fields = random.exponential(size=eta) * (random.random(eta) < 0.6) * random.choice([0, 0.02, 1])
    couplings = random.exponential(size=len(pairs)) * gauge[pairs].prod(axis=1)
    return IsingModel.from_edges(pairs, couplings, fields * gauge, eta=eta)
