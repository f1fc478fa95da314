"""Which kernel is chosen. The choice reads no clock, so it can be tested exactly."""

import numpy as np
import pytest

from boltzsweep.sampler import IsingModel, chain, sample
from boltzsweep.sampler.kernels import switching
from boltzsweep.sampler.kernels.streams import stream_for

_normal = np.random.default_rng(0).normal
_glass = IsingModel.torus(16, _normal(size=512))


@pytest.fixture
def chosen(monkeypatch):
    """The name of the kernel of each stretch."""
    names, choose = [], switching.choose

    def recording(*arguments):
        kernel, length = choose(*arguments)
        names.append(type(kernel).__name__.removesuffix("Kernel"))
        return kernel, length

    monkeypatch.setattr(switching, "choose", recording)
    return names


@pytest.mark.parametrize(
    ("name", "model", "T", "replicas"),
    [
        ("Sliced", IsingModel.ring(30), 2, 2048),
        ("Counting", IsingModel.ring(30), 2, 4),
        ("Counting", IsingModel.torus(32), 3, 32),
        ("Waiting", IsingModel.torus(32), 1, 32),
        ("Table", _glass, 3, 32),
        ("Threshold", _glass, 0.6, 32),
        ("Complete", IsingModel.complete(100), 2, 32),
        ("Dense", IsingModel.complete(50, 7 * _normal(size=1225)), 1, 32),
    ],
    ids=str,
)
def test_each_kernel_is_chosen_where_it_wins(name, model, T, replicas, chosen):
    sample(model, [T], [0, 20_000_000 // replicas], replicas)
    assert chosen[-1] == name


def test_frozen_runs_skip_their_steps_alone_and_in_pairs(chosen):
    """Step by step, these would take days."""
    model, steps = IsingModel.torus(32), 10**14
    assert (sample(model, [0.2], [0, steps], 8) == 1).all()
    up, down = np.ones((model.eta, 8), np.uint8), np.zeros((model.eta, 8), np.uint8)
    assert chain.couple(model, up, down, 5.0, steps, stream_for(0, 0)).all()
    assert chosen[0] == "Counting"
    assert chosen[-1] == "Waiting"
