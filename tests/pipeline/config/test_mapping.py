"""``sweep`` with a mapping of Python values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from boltzsweep.pipeline import InputError, sweep
from boltzsweep.pipeline.config.compose import request_from_overrides
from boltzsweep.pipeline.config.mapping import overrides_of
from boltzsweep.sampler import IsingModel
from support import stores

ONE_WAY = {"grid.schedule": "direct", "grid.bound": "sharp", "grid.strategy": "optimal"}


def grid_of(settings, client):
    small = {"grid.eta": 4, "grid.T_star": 2, "grid.K": 50, "validation.replicas": 0}
    return sweep(ONE_WAY | small | {"store": "s.zarr"} | settings, client)


def test_a_mapping_gives_the_cells_of_the_same_overrides(client):
    settings = {
        "grid.eta": np.arange(4, 7),
        "grid": {"T_star": np.array([0.7, 2], np.float32), "K": "10*eta**2", "field": (-0.5, 0)},
        "grid.schedule": ["direct", "mine"],
        "schedules.mine": np.array([5, 3]),
        "validation": {"replicas": np.int64(64), "alpha": 1e-5},
        "overwrite": np.False_,
        "store": Path("a.zarr"),
    }
    typed = (
        "grid.eta=4:6 grid.T_star=0.7,2 grid.K=10*eta**2 grid.field=-0.5,0 "
        "grid.schedule=direct,mine schedules.mine=[5,3] validation.replicas=64 "
        "validation.alpha=1e-5 store=b.zarr"
    )
    stores.assert_same_cells(sweep(settings, client), sweep(typed.split(), client))


def test_every_kind_of_list_is_an_axis(client):
    settings = {
        "grid.eta": range(4, 6),
        "grid.T_star": pd.Series([1.5, 2]),
        "grid.K": np.array([10**18 - 1, 0]),
        "grid.field": xr.DataArray(-1e-20),
        "grid.coupling": (J / 2 for J in (1, 2)),
        "grid.model": np.array(["ring", "chain"]),
    }
    cells = grid_of(settings, client)
    found = [cells[key.removeprefix("grid.")].values.tolist() for key in settings]
    assert found == [[4, 5], [1.5, 2], [0, 10**18 - 1], [-1e-20], [0.5, 1], ["chain", "ring"]]


def test_a_data_frame_is_a_list_of_cases(client):
    cases = pd.DataFrame({"eta": [4, 6], "T_star": [2.5, 1], "K": [10, 20]})
    cells = sweep(ONE_WAY | {"grid.cases": cases, "store": "s.zarr"}, client)
    assert {name: cells[name].values.tolist() for name in cases} == cases.to_dict("list")


@pytest.mark.parametrize("name", ["my runs (2)/é.csv", "a,b=c.csv", "it's.csv", r"a\b.csv"])
@pytest.mark.parametrize("kind", [str, Path])
def test_paths_arrive_as_they_are(name, kind):
    path = kind(name)
    settings = {"store": path, "models.mine.file": path, "grid.model": [path, "ring"]}
    config = request_from_overrides(overrides_of(settings)).config
    assert config["store"] == config["models"]["mine"]["file"] == name
    assert config["grid"]["model"] == [name, "ring"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid.eta": np.ones((2, 2))}, r"grid.eta must have one dimension.*\(2, 2\)"),
        ({"grid.eta": np.arange(0)}, "grid.eta is empty"),
        ({"grid.eta": [4.5]}, "grid.eta must be a whole number"),
        ({"grid.T_star": np.array([1, np.nan])}, "grid.T_star must be"),
        ({"grid.T_star": 2j}, "grid.T_star must be a number, a string or a list"),
        ({"grid.model": IsingModel.ring(4)}, "models="),
        ({"eta": 4}, "Did you mean 'grid.eta'"),
    ],
)
def test_bad_values_are_refused_by_their_key(settings, message, client):
    with pytest.raises(InputError, match=message):
        grid_of(settings, client)
    assert not Path("s.zarr").exists()
