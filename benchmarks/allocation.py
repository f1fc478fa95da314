"""The allocator, a point at a time."""

from functools import partial

import numpy as np

from boltzsweep.allocator.bounds import BOUNDS
from boltzsweep.allocator.planner import plan_points
from boltzsweep.allocator.schedules import linear_beta
from boltzsweep.sampler import IsingModel
from boltzsweep.sampler.bound_inputs import BoundInputs

from .measure import Row, fastest, span, times

PAPERS_SECONDS = 19e-3


def seconds_a_point(bound, schedule, points, *budgets):
    """Every point has a temperature of its own, and gets its terms, steps and K_needed."""
    ring, finals = BoundInputs(IsingModel.ring(30)), np.geomspace(1, 200, points)
    plan = partial(plan_points, ring, BOUNDS[bound], schedule, "optimal", finals)
    runs = [partial(plan, np.full(points, K), 0.01) for K in budgets]
    return [seconds / points for seconds in fastest(*runs)]


def rows():
    eight_phases = partial(linear_beta, M=7)
    for bound in ("paper", "sharp"):
        small, large = seconds_a_point(bound, eight_phases, 20_000, 10**3, 10**15)
        printed = f"the paper's printed {span(PAPERS_SECONDS)}"
        yield Row(f"`{bound}`, 8 phases, K = 1e3", span(small), printed)
        yield Row("the same, K = 1e15", span(large), "K = 1e3", times(large / small))
    yield Row("`sharp`, `auto`", span(*seconds_a_point("sharp", None, 50, 10**4)))
