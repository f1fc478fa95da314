"""Measured curves, the programme on them, and the split for cells with no guarantee."""

from itertools import product

import numpy as np
import pytest

from boltzsweep.allocator.measured import Curve, Programme, even_steps
from boltzsweep.allocator.planner import sampling_split


def curve(mean, seed=0, pairs=400, limit=np.inf):
    times = np.random.default_rng(seed).geometric(1 / mean, pairs)
    return Curve.fit(np.minimum(times, limit).astype(np.int64), times <= limit)


@pytest.mark.parametrize("limit", [np.inf, 150])
def test_a_tail_is_extrapolated_past_the_pairs_that_were_seen(limit):
    """Thousands of pairs lie in the tail, so 10% is more than seven standard errors."""
    fitted = curve(100, pairs=50_000, limit=limit)
    assert fitted.steps_to(1e-8) == pytest.approx(100 * np.log(1e8), rel=0.1)
    assert fitted(fitted.steps_to(0.5)) <= 0.5 < fitted(fitted.steps_to(0.5) - 1)


def test_trapped_pairs_set_a_floor_that_no_later_rung_lifts():
    times = np.append(np.random.default_rng(0).geometric(0.1, 900), [10**6] * 100)
    stuck = Curve.fit(times, times < 10**6)
    assert stuck.steps_to(0.09) == np.inf
    assert 30 < stuck.steps_to(0.11) < 60
    assert stuck(stuck.steps_to(0.101)) == pytest.approx(0.101)
    curves = {(0, 1): stuck, (0, 2): stuck, (1, 2): curve(5)}
    assert Programme.solve(curves, 5000).share_at(5000) == pytest.approx(0.1)
    assert even_steps(curves, (1, 2), 0.05) == np.inf


def test_a_wary_programme_avoids_a_move_that_left_any_pair_apart():
    curves = {(0, 1): curve(50), (0, 2): curve(10, limit=40), (1, 2): curve(5)}
    assert Programme.solve(curves, 1000).early_steps(100) == {}
    wary = Programme.solve({move: each.all_or_none() for move, each in curves.items()}, 1000)
    assert wary.early_steps(100).keys() == {1}


def share_after(curves, stays):
    apart, earlier = 1.0, 0
    for rung, stay in stays.items():
        if stay or rung == max(stays):
            hot, warm = curves[0, rung](stay), curves[earlier, rung](stay)
            apart, earlier = warm + apart * max(hot - warm, 0), rung
    return apart


@pytest.mark.parametrize("seed", range(6))
def test_the_programme_finds_the_best_of_all_splits(seed):
    random, K = np.random.default_rng(seed), 40
    hot = {(0, j): random.uniform(3, 8) * 3 ** (j - 1) for j in (1, 2, 3)}
    warm = {(i, j): hot[0, j] / random.uniform(1, 12) + 1 for i, j in ((1, 2), (1, 3), (2, 3))}
    curves = {move: curve(mean, seed) for move, mean in (hot | warm).items()}
    splits = ({1: a, 2: b, 3: K - a - b} for a, b in product(range(K + 1), repeat=2) if a + b <= K)
    best = min(share_after(curves, stays) for stays in splits)

    programme = Programme.solve(curves, K)
    early = programme.early_steps(K)
    assert programme.share_at(K) == pytest.approx(best)
    own = dict(sorted(early.items())) | {3: K - sum(early.values())}
    assert share_after(curves, own) == pytest.approx(best)
    assert programme.steps_to(best * (1 + 1e-9)) <= K


def test_even_steps_are_the_least_that_suffice():
    curves = {(0, 1): curve(10), (0, 2): curve(300), (1, 2): curve(15)}
    stay = int(even_steps(curves, (1, 2), 0.01))
    shares = [share_after(curves, {1: steps, 2: steps}) for steps in (stay, stay - 2)]
    assert shares[0] <= 0.01 < shares[1]


@pytest.mark.parametrize("temperatures", [1, 2, 16])
def test_the_sampling_split_ends_with_half_of_any_budget(temperatures):
    K = np.array([*range(70), 10**5, 10**18])
    steps = sampling_split(256, temperatures, K)
    assert (steps >= 0).all()
    assert (steps.sum(axis=1) == K).all()
    assert (steps[:, -1] >= K - K // 2).all()
