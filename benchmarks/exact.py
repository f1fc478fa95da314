"""The true distance and the spectral gap, which cost passes over every state."""

import numpy as np

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.exact.distance import true_distance
from boltzsweep.sampler.exact.spectrum import measured_gap
from boltzsweep.sampler.exact.states import reduced_states

from .measure import Row, fastest, span


def distance_seconds(model, temperatures, steps):
    reduced_states.cache_clear()
    return fastest(lambda: true_distance(Chain.of(model, temperatures, steps)), rounds=1)[0]


def glass(eta):
    return IsingModel.complete(eta, np.random.default_rng(0).normal(0, 4, eta * (eta - 1) // 2))


def rows():
    for model in (IsingModel.ring(9), glass(9)):  # Compile first.
        distance_seconds(model, [2], [10, 100])
        measured_gap(model, 0.5)
    for name, *run in (
        ("ring of 22, T = 2, K = 2,000", IsingModel.ring(22), [2], [200, 1800]),
        ("dense model of 17, T = 2, K = 2,000", glass(17), [2], [200, 1800]),
        ("dense model of 20, T = 2, K = 2,000", glass(20), [2], [200, 1800]),
        ("Table 1, η = 25, K = 800", IsingModel.ring(25), [150], [235, 565]),
        ("Table 1, η = 25, K = 2,000", IsingModel.ring(25), [75], [251, 1749]),
        ("Table 2, η = 25", IsingModel.ring(25), [3125, 125], [214, 32, 1004]),
    ):
        yield Row(f"`tv_true`: {name}", span(distance_seconds(*run)))
    (seconds,) = fastest(lambda: measured_gap(IsingModel.ring(16), 0.5), rounds=1)
    yield Row("one spectral gap, ring of 16, T = 2", span(seconds))
