"""What a certificate counts, and the mirror's δ against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.evidence.certificate import Certificate
from boltzsweep.sampler.evidence.mirror import mirror_of
from boltzsweep.sampler.evidence.pairs import Meetings
from support import oracle

PAIRS, ALPHA = 1000, 0.001


def meetings(slow_times, given_up_after=()):
    """All other pairs meet at the first step."""
    times = np.ones(PAIRS, np.int64)
    special = [*given_up_after, *slow_times]
    times[: len(special)] = special
    return Meetings(times, np.arange(PAIRS) >= len(given_up_after), 0.0)


def limit(apart):
    return stats.beta.isf(ALPHA, apart + 1, PAIRS - apart)


def test_a_pair_is_apart_until_the_step_at_which_it_meets():
    certificate = Certificate(meetings([10, 20, 30]), ALPHA)
    bounds = [certificate.tv_bound(steps) for steps in (9, 10, 29, 30)]
    assert bounds == pytest.approx([limit(3), limit(2), limit(1), limit(0)])
    assert certificate.steps_for(1.001 * limit(1)) == 20
    assert certificate.steps_for(0.999 * limit(0)) is None


def test_a_pair_that_was_given_up_stays_apart_for_ever():
    certificate = Certificate(meetings([10], given_up_after=[0, 5]), ALPHA)
    assert certificate.tv_bound(10**9) == pytest.approx(limit(2))


def test_the_mirrors_asymmetry_is_added():
    assert Certificate(meetings([]), ALPHA, 0.02).tv_bound(1) == pytest.approx(0.02 + limit(0))


def test_a_lagged_pair_counts_once_for_each_lag_and_must_have_met():
    # ⌈(τ − 5)/10⌉ is 1, 2 and 4.
    lagged = Certificate(meetings([15, 16, 40]), ALPHA, lag=10)
    assert lagged.tv_bound(5) == pytest.approx(limit(3) + 4 / PAIRS)
    assert Certificate(meetings([], given_up_after=[8]), ALPHA, lag=10).tv_bound(5) == 1


@pytest.mark.parametrize(
    ("edges", "fields", "free_parts"),
    [
        ([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)], [0] * 6, [0b111111]),
        ([(0, 1), (2, 3), (4, 5)], [0] * 6, [0b000011, 0b001100, 0b110000]),
        ([(0, 1), (1, 2), (3, 4), (4, 5)], [0] * 6, [0b000111, 0b111000]),
        ([(0, 1), (1, 2), (3, 4), (4, 5)], [0, 0, 0, 0, 0.1, 0], [0b000111]),
    ],
)
@pytest.mark.parametrize("hot_steps", [3, 5, 10, 40])
def test_delta_bounds_the_distance_to_the_symmetric_law(edges, fields, free_parts, hot_steps):
    model, states = IsingModel.from_edges(edges, 1.0, fields), np.arange(64)
    law = oracle.end_law(model, [], [hot_steps])
    reversals = map(sum, product(*((0, part) for part in free_parts)))
    excess = law - np.mean([law[states ^ reversal] for reversal in reversals], axis=0)
    by_cauchy_schwarz = min(np.sqrt(64 * (excess**2).sum()) / 2, 1)

    delta = mirror_of(model).asymmetry(hot_steps)
    assert abs(excess).sum() / 2 <= by_cauchy_schwarz <= delta * (1 + 1e-9)
    if free_parts == [0b111111]:
        assert delta == pytest.approx(by_cauchy_schwarz)
