"""An even sample of a store of any size."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from boltzsweep.pipeline.store.variables import Status

_SMALL_BYTES = 64e6


def loaded_if_small(dataset: xr.Dataset) -> xr.Dataset:
    """Each question to a lazy dataset reads its chunks again."""
    return dataset.compute() if dataset.nbytes <= _SMALL_BYTES else dataset


def thinned(
    dataset: xr.Dataset, cells: int, among: xr.DataArray | None = None, whole: Collection[str] = ()
) -> xr.Dataset:
    """At most this many cells, evenly spread over the values that have finished ones.

    ``among`` narrows the finished cells further. Dimensions in ``whole`` are kept as they are, and
    do not count. ``attrs['thinned']`` says whether any wanted cell was left out.
    """
    wanted = dataset.status == Status.DONE
    wanted = (wanted if among is None else wanted & among).compute()
    useful = {
        dim: np.flatnonzero(wanted.any(set(wanted.dims) - {dim}))
        for dim in wanted.dims
        if dim not in whole
    }
    sizes = {dim: max(len(index), 1) for dim, index in useful.items()}
    while math.prod(sizes.values()) > cells:
        longest = max(sizes, key=lambda dim: sizes[dim])
        sizes[longest] = sizes[longest] * 3 // 4
    picks = {dim: spread(index, sizes[dim]) if len(index) else [0] for dim, index in useful.items()}
    left_out = any(sizes[dim] < len(index) for dim, index in useful.items())
    return dataset.isel(picks).assign_attrs(thinned=left_out)


def spread(values: Any, count: int) -> Any:
    """Up to ``count`` of an array's values, evenly spaced, both ends included."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]
