"""The chain as a dense matrix, from its definition and with none of the package's maths."""

import numpy as np

from boltzsweep.sampler import IsingModel


def all_spins(eta):
    return 2 * ((np.arange(2**eta)[:, None] >> np.arange(eta)) & 1) - 1


def energies(model):
    spins = all_spins(model.eta)
    i, j = model.edges.T
    return -(spins[:, i] * spins[:, j]) @ model.couplings - spins @ model.fields


def boltzmann(model, T):
    weight = np.exp(-(energies(model) - energies(model).min()) / T)
    return weight / weight.sum()


def transition_matrix(model, T, idle=0.5):
    f, states = energies(model), np.arange(2**model.eta)
    matrix = np.zeros((len(f), len(f)))
    for site in range(model.eta):
        other = states ^ (1 << site)
        matrix[states, other] = (1 - idle) / model.eta * np.exp(-np.maximum(f[other] - f, 0) / T)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def end_law(model, temperatures, steps, idle=0.5):
    law = np.zeros(2**model.eta)
    law[-1] = 1
    for T, count in zip([np.inf, *temperatures], steps, strict=True):
        law = law @ np.linalg.matrix_power(transition_matrix(model, T, idle), int(count))
    return law


def distance(model, temperatures, steps):
    return abs(end_law(model, temperatures, steps) - boltzmann(model, temperatures[-1])).sum() / 2


def gap(model, T):
    root = np.sqrt(boltzmann(model, T))
    return 1 - np.linalg.eigvalsh(root[:, None] * transition_matrix(model, T) / root)[-2]


def random_model(random, largest=7):
    """Rings, ±J graphs, signed real couplings and fields, isolated spins, and all-zero models."""
    eta, kind = int(random.integers(3, largest + 1)), random.integers(7)
    if kind == 0:
        return IsingModel.ring(eta, random.choice([1, 1, 0.4, -1]))
    pairs = np.stack(np.triu_indices(eta, 1), 1)
    pairs = pairs[random.random(len(pairs)) < random.choice([0.2, 0.5, 1])]
    fields = random.normal(size=eta) * random.choice([0, 0.3, 1])
    couplings = {
        1: random.choice([-0.5, 0.5], len(pairs)),
        2: abs(random.normal(size=len(pairs))) / 2,
        3: 0.0,
    }.get(kind, random.normal(size=len(pairs)) * random.choice([0.2, 1]))
    return IsingModel.from_edges(pairs, couplings, fields, eta=eta)
