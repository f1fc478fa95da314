"""Lanczos stops long before its basis is complete. What it leaves out must do no harm."""

import math

import pytest

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.chain import Chain
from boltzsweep.sampler.exact import distance, spectrum
from support import oracle


def test_a_gap_whose_iteration_is_cut_short_is_still_a_lower_limit(monkeypatch):
    model = IsingModel.ring(9, 0.8, 0.1)
    exact, found = oracle.gap(model, 2), []
    monkeypatch.setattr(spectrum, "_BETWEEN_CHECKS", 4)
    for iterations in range(20, 80, 4):
        monkeypatch.setattr(spectrum, "_MAX_ITERATIONS", iterations)
        found.append(spectrum.measured_gap.__wrapped__(model, 0.5))
    assert max(found) <= exact
    assert any(0 < gap < 0.999 * exact for gap in found), "no run was cut short"


@pytest.mark.parametrize("steps", [[0, 2000], [0, 2500], [300, 1500]])
def test_the_expansion_keeps_its_stated_error(steps, monkeypatch):
    """Against the same run taken step by step."""
    chain = Chain.of(IsingModel.ring(14), [4.0], steps)
    expanded = distance.true_distance(chain)
    monkeypatch.setattr(distance, "_SHORT_PHASE", math.inf)
    stepped = distance.true_distance(chain)
    assert 1e-40 < stepped < 1e-15
    assert expanded == pytest.approx(stepped, rel=1e-5, abs=distance.ABSOLUTE_ERROR)
