"""Rough core-seconds of each cell, to size batches and tell the time left. No result uses them."""

import math
from typing import Any

import numpy as np

from boltzsweep.allocator.bounds import BOUNDS, MEASURED
from boltzsweep.allocator.terms import Floats
from boltzsweep.pipeline.config.experiment import Experiment
from boltzsweep.pipeline.grid.cells import Cells
from boltzsweep.pipeline.grid.models import ModelSpec
from boltzsweep.pipeline.grid.schedules import Auto
from boltzsweep.pipeline.grid.settings import Settings
from boltzsweep.pipeline.grid.variants import model_groups
from boltzsweep.sampler.exact.states import class_count

_GROUP, _EDGE, _PHASE, _SEARCH = 6e-4, 3e-7, 1e-6, 1e-2
_CHAIN, _REPLICA, _REPLICA_SPIN = 1e-3, 3e-7, 1e-8
_DRAWN_SPIN = 3e-7
_POINT, _COUPLED_STEP, _MEASURED_VISITS = 0.1, 4e-9, 100
_MATRIX_ENTRY, _PRODUCTS = 1e-9, 400
_DISTINCT_AUTO_TEMPERATURES = 85


def estimate(experiment: Experiment, cells: Cells) -> Floats:
    seconds = np.zeros(len(cells))
    settings, K = experiment.settings, cells.columns["K"]
    groups = model_groups(cells, experiment.models, "eta", "schedule", "bound")
    for model, (eta, schedule, bound), rows in groups:
        spec = experiment.schedules[schedule]
        seconds[rows] = _PHASE * (spec.length + 1) + simulation(settings, model, eta, K[rows])
        if settings.wants_distance(model, eta):
            seconds[rows] += _CHAIN + _evolution(model, eta, K[rows])
        seconds[rows[0]] += _GROUP + _EDGE * model.edges(eta)
        if bound == MEASURED:
            budgets = len(np.unique(K[rows]))
            seconds[rows] += _measurement(settings, model, eta) / budgets
            continue

        # Terms are computed once for all the budgets and strategies at a temperature.
        is_auto = isinstance(spec, Auto)
        temperatures = _DISTINCT_AUTO_TEMPERATURES if is_auto else spec.length
        terms = is_auto * _SEARCH + (
            temperatures * _passes(eta, False) if BOUNDS[bound].enumerates else 0
        )
        if terms:
            seconds[rows[cells[rows].changes("T_star")]] += terms
    return seconds


def simulation(settings: Settings, model: ModelSpec, eta: int, K: Any) -> Any:
    if not settings.replicas:
        return 0.0
    step = 2e-10 + 3e-12 * min(eta, 600) if model.is_ring else 3e-9 + 1e-9 * model.edges(eta) / eta
    each = _REPLICA + _REPLICA_SPIN * eta + step * K
    if not model.is_ring:
        each += _DRAWN_SPIN * eta
    return _CHAIN + settings.affords(model, eta, K) * settings.replicas * each


def _measurement(settings: Settings, model: ModelSpec, eta: int) -> float:
    """For a chain that mixes. How slow it is cannot be known before the pilot."""
    weight = 1 if model.is_complete else max(1, model.edges(eta) / (2 * eta))
    work = _MEASURED_VISITS * eta * math.log(100 * eta) * weight * settings.replicas
    return _POINT + _COUPLED_STEP * min(work, settings.max_work)


def _evolution(model: ModelSpec, eta: int, K: Any) -> Any:
    if model.is_complete:
        return _MATRIX_ENTRY * eta * np.minimum(K, _PRODUCTS * eta)
    return _passes(eta, model.is_ring)


def _passes(eta: int, is_ring: bool) -> float:
    return _MATRIX_ENTRY * _PRODUCTS * eta * class_count(eta, is_ring)
