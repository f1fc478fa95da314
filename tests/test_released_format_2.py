"""Programs written against the release that brought store format 2, which must keep working.

The names here are those that it added to ``test_released.py``'s. Change nothing in this file.
Random streams and wording are not promised.
"""

import json
import shlex
from pathlib import Path

import dimod
import networkx as nx
import numpy as np
import pytest
import xarray as xr

from boltzsweep.pipeline import BoltzmannSampler, load_model, plan, sample_cell, stored_model, sweep
from boltzsweep.sampler import IsingModel, sample

ONE_WAY = {"grid.schedule": "direct", "grid.bound": "sharp", "grid.strategy": "optimal"}
GRID = {"grid.eta": 6, "grid.T_star": 2, "grid.K": 300, "validation.replicas": 64, **ONE_WAY}
VARIABLES = (
    *("evidence", "replicas", "run", "energy_min"),
    *("abs_magnetization_mean", "specific_heat_mean", "binder_mean"),
    *("abs_magnetization_stderr", "specific_heat_stderr", "binder_stderr"),
)


@pytest.fixture
def shell(command):
    def shell(line):
        result = command(*shlex.split(line))
        assert result.status == 0, result.err
        return result.out

    return shell


def test_models_from_networkx_and_to_dimod():
    graph = nx.Graph([("a", "b", {"J": 2})])
    graph.nodes["a"]["h"] = 0.5
    model = IsingModel.from_networkx(graph=graph, weight="J", field="h")
    assert (model.labels, model.offset, model.energy([1, 1])) == (("a", "b"), 0, -2.5)
    assert model.to_bqm().energy({"a": 1, "b": 1}) == -2.5
    assert IsingModel.from_networkx(graph).energy([1, 1]) == -1


@pytest.mark.parametrize(
    ("format", "text", "both_up"),
    [
        ("edges", "0 1 3\n", -3),
        ("ising", "0 1 3\n", 3),
        ("maxcut", "2 1\n1 2 3\n", 3),
        ("qubo", "0 1 3\n", 3),
        ("biqmac", "2 1\n1 2 3\n", 6),
        ("coo", "# vartype=SPIN\n0 1 3\n", 3),
        ("matrix", "0 3\n3 0\n", -3),
        ("bqm", json.dumps(dimod.BQM({}, {(0, 1): 3}, 1, "SPIN").to_serializable()), 4),
    ],
)
def test_each_format_keeps_its_meaning(format, text, both_up):
    Path("model.txt").write_text(text)
    model = load_model("model.txt", format=format)
    assert model.offset + model.energy([1, 1]) == both_up


def test_measured_plans_and_their_samples():
    ring, options = IsingModel.ring(6), {"replicas": 512, "seed": 1, "threads": 1, "max_work": 1e9}
    found = plan(ring, 2, tv=0.1, bound="measured", **options)
    assert (found.evidence, plan(ring, 2).evidence) == ("certified", "proven")
    assert json.loads(found.to_json())["evidence"] == "certified"
    assert sample(ring, found.temperatures, found.steps, 5, 0, threads=2).shape == (5, 6)


def test_the_dimod_sampler():
    bqm = dimod.BQM({"a": 0.5}, {("a", "b"): 1}, 0, "BINARY")
    options = {"K": None, "schedule": "auto", "strategy": "optimal", "bound": "measured"}
    options |= {"replicas": 512, "max_work": 1e9, "threads": 1}
    found = BoltzmannSampler().sample(bqm, beta=1.0, num_reads=7, tv=0.1, seed=0, **options)
    assert (len(found), found.vartype) == (7, dimod.BINARY)
    keys = {"K", "temperatures", "steps", "tv_bound", "evidence", "note", "beta", "seed"}
    assert keys <= set(found.info)


def test_the_plan_and_sample_commands(shell):
    flags = "--eta 4 --T-star 2 --tv 0.1 --replicas 512 --seed 1 --max-work 1e9 --json"
    family = "--model chain --field 0.1 --coupling 0.5 --disorder-seed 3"
    assert json.loads(shell(f"plan {family} --bound measured {flags}"))["evidence"] == "certified"
    assert json.loads(shell(f"sample {family} {flags} -n 5 -o s.npy"))["evidence"] == "certified"
    assert (np.load("s.npy").shape, np.load("s.npy").dtype) == ((5, 4), np.int8)
    Path("pair.txt").write_text("a b 1\n")
    shell("sample --model pair.txt --format ising --T-star 2 --samples 3 --output s.csv")
    header, *rows = Path("s.csv").read_text(encoding="utf-8-sig").splitlines()
    assert (header, len(rows)) == ("a,b", 3)


def test_a_sweep_from_a_mapping_with_the_new_axes(client):
    axes = {"field": [0, 0.1], "coupling": [0.5], "disorder_seed": [1], "target_tv": [0.1]}
    more = {f"grid.{axis}": values for axis, values in axes.items()}
    sweep(GRID | more | {"grid.eta": np.arange(5, 7), "store": "s.zarr"}, client)
    ds = xr.open_zarr("s.zarr")
    assert {axis: ds[axis].values.tolist() for axis in axes} == axes
    assert all(ds[name].dims == ds.status.dims for name in VARIABLES)
    assert ds.evidence.flag_meanings.split() == ["none", "proven", "certified", "estimated"]
    assert ds.attrs["boltzsweep_format"] >= 2
    spins = sample_cell("s.zarr", replicas=3, seed=1, threads=1, eta=5, field=0.1)
    assert spins.shape == (3, 5)
    model = stored_model("s.zarr", "ring", 5, field=0.1, coupling=0.5, disorder_seed=1)
    assert (set(model.fields), set(abs(model.couplings))) == ({0.1}, {0.5})


def test_the_new_families_and_model_keys(client):
    Path("path.txt").write_text("0 1 3\n1 2 3\n")
    sizes = {"chain": 4, "square": 9, "cubic": 27, "sk": 4, "glass": 4, "path": 3}
    models = {
        "glass": {"kind": "ring", "disorder": "normal", "disorder_seed": 1},
        "path": {"file": "path.txt", "format": "ising"},
    }
    cases = [{"model": name, "eta": eta} for name, eta in sizes.items()]
    unchecked = {"validation.replicas": 0, "validation.exact_max_eta": 0, "store": "s.zarr"}
    grid = {"grid.cases": cases, "grid.T_star": 2, "grid.K": 300, "models": models}
    sweep(grid | ONE_WAY | unchecked, client)
    bonds = [len(stored_model("s.zarr", *case).edges) for case in sizes.items()]
    assert bonds == [3, 12, 81, 6, 4, 2]
    assert stored_model("s.zarr", "path").couplings.tolist() == [-3, -3]


def test_the_commands_on_a_store(client, address, shell):
    cluster = f"cluster=existing cluster.address={address}"
    sweep(GRID | {"store": "a.zarr"}, client)
    sweep(GRID | {"grid.eta": 8, "store": "b.zarr"}, client)
    assert "1 to compute" in shell("extend a.zarr grid.eta=7 dry_run=true --config-dir .")
    assert "computed 1," in shell(f"extend a.zarr grid.eta=7 {cluster}")
    assert "computed 1," in shell(f"validate a.zarr grid.eta=7 validation.replicas=128 {cluster}")
    shell("merge a.zarr b.zarr -o c.zarr")
    shell("merge c.zarr --output d.zarr grid.eta=[7,8]")
    assert xr.open_zarr("d.zarr").replicas.values.ravel().tolist() == [128, 64]
    assert len(shell("show c.zarr grid.eta=7 --csv").splitlines()) == 2
    shell("report c.zarr grid.eta=7 -o page.html")
    assert Path("page.html").stat().st_size


@pytest.mark.parametrize(
    "overrides",
    [
        "grid=cold",
        "cluster.processes=false cluster.dashboard=null cluster.options.security=false",
        "cluster=slurm cluster.host=127.0.0.1 cluster.python=python3 cluster.dashboard=null",
    ],
)
def test_the_new_keys_of_a_run(overrides, shell):
    assert "dry run" in shell(f"run {overrides} dry_run=true")
