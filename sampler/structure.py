"""Features of a model that decide which algorithms apply to it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .model import Floats, Ints, IsingModel


class Adjacency(NamedTuple):
    """Compressed rows: site i's neighbours and couplings lie at ``start[i]:start[i + 1]``."""

    start: Ints
    neighbour: Ints
    coupling: Floats


def adjacency(model: IsingModel) -> Adjacency:
    order = np.argsort(model.edges.T.ravel(), kind="stable")
    return Adjacency(
        np.concatenate([[0], np.cumsum(degrees(model))]),
        model.edges.T[::-1].ravel()[order].astype(np.int64),
        np.tile(model.couplings, 2)[order],
    )


def degrees(model: IsingModel) -> Ints:
    return np.bincount(model.edges.ravel(), minlength=model.eta)


def common_strength(model: IsingModel) -> float | None:
    """|J|, if every edge has the same one."""
    strengths = abs(model.couplings)
    return float(strengths[0]) if strengths.size and np.all(strengths == strengths[0]) else None


def is_ferromagnet(model: IsingModel) -> bool:
    return bool(np.all(model.couplings >= 0))


def is_zero_field(model: IsingModel) -> bool:
    return not model.fields.any()


@lru_cache(maxsize=8)
def ring_coupling(model: IsingModel) -> float | None:
    """J, if the model is the paper's ring with that J > 0 on every edge."""
    if len(model.edges) != model.eta or not (is_zero_field(model) and is_ferromagnet(model)):
        return None
    spans = model.edges[:, 1] - model.edges[:, 0]
    return common_strength(model) if np.all((spans == 1) | (spans == model.eta - 1)) else None
