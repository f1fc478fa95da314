import itertools
import math
from functools import cache

import mpmath
import numpy as np
import pytest

from boltzsweep.allocator import Terms, allocate, budget_needed, optimal_table
from support.paper import TABLE_1, TABLE_2


def random_factors(random, phases):
    """Later phases may mix faster, λ may be 0 or 1, and b may vanish."""
    lam = 1 - 10 ** random.uniform(-2, 0, phases)
    if random.random() < 0.6:
        lam = np.sort(lam)
    if random.random() < 0.15:
        lam[random.integers(phases)] = random.choice([0, 1])
    b = 10 ** random.uniform(-3, 0.5, phases - 1) * (random.random(phases - 1) > 0.1)
    return 10 ** random.uniform(0, 4), lam, 10 ** random.uniform(0, 0.7, phases - 1), b


def bound(eps, lam, a, b, steps):
    for i, count in enumerate(steps[:-1]):
        eps = a[i] * lam[i] ** count * eps + b[i]
    return eps * lam[-1] ** steps[-1] / 2


def same(log_value, value):
    return math.exp(log_value) == pytest.approx(value, rel=1e-10, abs=1e-290)


def test_optimum_matches_brute_force():
    random = np.random.default_rng(0)
    for _ in range(400):
        phases, K = random.integers(1, 5), int(random.integers(15))
        factors = random_factors(random, phases)
        cuts = itertools.combinations_with_replacement(range(K + 1), phases - 1)
        best = min(bound(*factors, np.diff([0, *cut, K])) for cut in cuts)
        found = allocate(Terms.from_factors(*factors), K)
        assert found.steps.sum() == K
        assert same(found.log_tv, best)
        assert same(found.log_tv, bound(*factors, found.steps))


def test_optimum_matches_the_papers_backward_recursion():
    random = np.random.default_rng(1)
    for _ in range(20):
        eps0, lam, a, b = factors = random_factors(random, 3)

        @cache
        def value(i, eps, n, lam=lam, a=a, b=b):
            if i == len(lam) - 1:
                return lam[i] ** n * eps
            return min(value(i + 1, lam[i] ** k * eps * a[i] + b[i], n - k) for k in range(n + 1))

        assert same(allocate(Terms.from_factors(*factors), 80).log_tv, value(0, eps0, 80) / 2)


def test_optimum_matches_the_table_at_every_budget():
    random = np.random.default_rng(2)
    for _ in range(500):
        terms = Terms.from_factors(*random_factors(random, random.integers(1, 12)))
        found = allocate(terms, np.arange(1501)).log_tv
        np.testing.assert_allclose(found, optimal_table(terms, 1500), rtol=1e-10, atol=1e-10)


def test_two_phases_follow_the_closed_form():
    """Section 3.1: K_0 is a neighbour of the point where the derivative vanishes."""
    for row in TABLE_1:
        lam_0 = 1 - 1 / row.eta
        lam_1 = 1 - math.exp(-4 * row.eta / row.temperatures[0]) / (2 * row.eta)
        G = math.exp(2 * row.eta / row.temperatures[0])
        level = math.sqrt(G / 2**row.eta) * math.log(lam_1) / math.log(lam_0 / lam_1)
        found = allocate(Terms.from_paper(2**row.eta, 2 * row.eta, lam_0, row.temperatures), row.K)
        assert abs(found.steps[0] - math.log(level) / math.log(lam_0)) < 1


@pytest.mark.parametrize("row", TABLE_1 + TABLE_2, ids=str)
def test_the_papers_tables(row):
    chain = 2**row.eta, 2 * row.eta, 1 - 1 / row.eta
    optimal = allocate(Terms.from_paper(*chain, row.temperatures), row.K)
    naive = allocate(Terms.from_paper(*chain, row.temperatures[-1:]), row.K, "naive")
    assert optimal.steps.tolist() == row.steps
    assert (optimal.p_bound, naive.p_bound) == pytest.approx((row.p_star, row.p), abs=5.1e-7)


def test_huge_budgets_are_spent_exactly_and_optimally():
    """Checked in 60 digits, where λ rounds to 1 as a float."""
    terms, K = Terms.from_paper(2**10, 20, 0.9, [3, 1.2]), 10**18 - 1
    steps = allocate(terms, K).steps.tolist()
    assert sum(steps) == K
    with mpmath.workdps(60):
        lam = [1 - mpmath.exp(x) for x in terms.log_gap]
        a, b = ([mpmath.exp(x) for x in logs] for logs in (terms.log_a, terms.log_b))
        best = bound(32, lam, a, b, steps)
        assert float(mpmath.log(best)) == pytest.approx(allocate(terms, K).log_tv, rel=1e-12)
        for move in itertools.permutations([1, -1, 0]):
            assert best <= bound(32, lam, a, b, [s + m for s, m in zip(steps, move, strict=True)])


@pytest.mark.parametrize("strategy", ["optimal", "uniform", "naive"])
def test_budget_needed_is_the_least_that_suffices(strategy):
    random, reached = np.random.default_rng(3), 0
    for _ in range(300):
        phases = 2 if strategy == "naive" else random.integers(1, 7)
        terms, tv = (
            Terms.from_factors(*random_factors(random, phases)),
            10 ** random.uniform(-4, -0.1),
        )
        enough = np.flatnonzero(allocate(terms, np.arange(4000), strategy).log_tv <= math.log(tv))
        needed = budget_needed(terms, tv, strategy)
        assert needed == enough[0] if len(enough) else needed >= 4000
        reached += len(enough) > 0
    assert reached > 200


@pytest.mark.parametrize("strategy", ["optimal", "naive"])
def test_budget_needed_agrees_with_allocate_when_the_target_is_met_to_the_last_bit(strategy):
    random, asked = np.random.default_rng(4), 0
    for _ in range(300):
        terms = Terms.from_factors(*random_factors(random, 2))
        log_tv = allocate(terms, np.arange(400), strategy).log_tv
        if np.diff(log_tv).max() > -1e-9:
            continue  # A bound that levels off meets its own limit by rounding alone.
        for reached in random.choice(log_tv[:-1], 5):
            tv = math.exp(reached) * (1 + random.choice([-1, 0, 1]) * 2.0**-52)
            if 1e-200 < tv < 1 and log_tv[-1] <= math.log(tv):
                assert budget_needed(terms, tv, strategy) == np.argmax(log_tv <= math.log(tv))
                asked += 1
    assert asked > 500


def test_uniform_gives_the_remainder_to_the_last_phase():
    assert allocate(Terms.from_paper(8, 6, 0.5, [4, 2]), 11, "uniform").steps.tolist() == [3, 3, 5]


def test_a_guarantee_is_never_reported_as_zero():
    assert allocate(Terms.from_factors(1, [0.5], [], []), 10**6).tv_bound > 0


def test_a_vacuous_guarantee_is_a_distance_of_one():
    vacuous = allocate(Terms.from_factors(100, [0.5], [], []), 0)
    assert (vacuous.tv_bound, vacuous.p_bound) == (1, 0)
    assert same(vacuous.log_tv, 50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda terms: allocate(terms, -1), "whole number"),
        (lambda terms: allocate(terms, 2.5), "whole number"),
        (lambda terms: allocate(terms, 10**19), "whole number"),
        (lambda terms: allocate(terms, 5, "best"), "optimal, naive, uniform"),
        (lambda terms: allocate(terms, 5, "naive"), "two phases"),
        (lambda terms: budget_needed(terms, 0), "between 0 and 1"),
        (lambda terms: optimal_table(terms, 10**12), "use allocate"),
        (lambda terms: Terms.from_paper(8, 6, 0.5, [2, 4]), "must decrease"),
        (lambda terms: Terms.from_paper(8, 6, 0.5, [2, 2]), "must decrease"),
        (lambda terms: Terms.from_factors(1, [0.5, 1.5], [1], [1]), r"\[0, 1\]"),
        (lambda terms: Terms.from_factors(1, [0.5, 0.6], [1, 1], [1]), "2 phases need 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(Terms.from_paper(8, 6, 0.5, [4, 2]))
