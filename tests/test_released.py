"""Programs written against release a9dd4b9, which must keep working.

The names and figures here are that release's, so none is read from the package or from support/.
A later release adds a file of its own; change nothing here. Random streams and wording are not
promised.
"""

import base64
import csv
import io
import json
import math
import pickle
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import dimod
import numpy as np
import pytest
import xarray as xr
import yaml
from scipy import sparse

from boltzsweep.allocator import Allocation, Terms, allocate, budget_needed, optimal_table
from boltzsweep.pipeline import (
    InputError,
    RunError,
    best_schedule,
    figures,
    load_model,
    open_store,
    paper_table,
    plan,
    slack,
    stored_model,
    sweep,
    to_frame,
)
from boltzsweep.sampler import IsingModel, sample

EXPORTS = {
    "allocator": "Allocation Terms allocate budget_needed optimal_table",
    "sampler": "IsingModel sample",
    "pipeline": "InputError RunError best_schedule figures load_model open_store paper_table plan "
    "slack stored_model sweep to_frame",
}
AXES = ("model", "eta", "T_star", "K", "schedule", "bound", "strategy")
FLOAT_VARIABLES = (
    *("tv_bound", "p_bound", "log10_tv_bound", "K_needed", "tv_lower", "tv_upper", "tv_true"),
    *("energy_mean", "energy_stderr", "energy_exact"),
    *("magnetization_mean", "magnetization_stderr", "magnetization_exact"),
)
PATH = IsingModel.from_edges([(0, 1), (1, 2)], [1.0, -0.5], [0.25, 0, 0])
PATH_DIGEST = "f916121ce30e11b252559754f3c40684dccac8f27e7c62ee5e5e9a6b55b71ce6"
PATH_CSV = "i,j,coupling\na,b,1\nb,c,-0.5\na,a,0.25\n"
# PATH with the labels ("a", "b", 3), after its digest and depth had been asked for.
PATH_PICKLE = """
gASV4gEAAAAAAACMGGJvbHR6c3dlZXAuc2FtcGxlci5tb2RlbJSMCklzaW5nTW9kZWyUk5QpgZR9lCiMBWVkZ2VzlIwWbnVt
cHkuX2NvcmUubXVsdGlhcnJheZSMDF9yZWNvbnN0cnVjdJSTlIwFbnVtcHmUjAduZGFycmF5lJOUSwCFlEMBYpSHlFKUKEsB
SwJLAoaUaAmMBWR0eXBllJOUjAJpNJSJiIeUUpQoSwOMATyUTk5OSv////9K/////0sAdJRiiUMQAAAAAAEAAAABAAAAAgAA
AJR0lGKMCWNvdXBsaW5nc5RoCGgLSwCFlGgNh5RSlChLAUsChZRoEowCZjiUiYiHlFKUKEsDaBZOTk5K/////0r/////SwB0
lGKJQxAAAAAAAADwPwAAAAAAAOC/lHSUYowGZmllbGRzlGgIaAtLAIWUaA2HlFKUKEsBSwOFlGghiUMYAAAAAAAA0D8AAAAA
AAAAAAAAAAAAAAAAlHSUYowGbGFiZWxzlIwBYZSMAWKUSwOHlIwGZGlnZXN0lIxAZjkxNjEyMWNlMzBlMTFiMjUyNTU5NzU0
ZjNjNDA2ODRkY2NhYzhmMjdlN2M2MmVlNWU1ZTlhNmI1NWI3MWNlNpSMBWRlcHRolEdADAAAAAAAAHViLg==
"""
ONE_CELL = (
    "grid.eta=6 grid.T_star=2 grid.K=300 grid.schedule=direct grid.bound=sharp "
    "grid.strategy=optimal validation.replicas=0"
)


@pytest.fixture
def shell(command, address):
    """A line that must succeed, and its output. ``run`` gets the shared workers by default."""

    def shell(line):
        words = shlex.split(line)
        if words[0] == "run" and "cluster=" not in line:
            words += ["cluster=existing", f"cluster.address={address}"]
        result = command(*words)
        assert result.status == 0, result.err
        return result.out

    return shell


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "out.zarr"
    overrides = [
        "grid.eta=[6,10]",
        "grid.T_star=[2,75]",
        "grid.K=[150,500]",
        "grid.schedule=[direct,auto]",
        "grid.bound=[paper,sharp]",
        "grid.strategy=[optimal,naive]",
        "validation.replicas=512",
        f"store={path}",
    ]
    sweep(overrides, client)
    return path


@pytest.mark.parametrize("package", EXPORTS)
def test_every_name_is_still_exported(package):
    assert set(EXPORTS[package].split()) <= set(import_module(f"boltzsweep.{package}").__all__)


def test_a_star_import_needs_no_optional_package():
    imports = "".join(f"from boltzsweep.{package} import *\n" for package in EXPORTS)
    hide = "import sys\nsys.modules.update(dimod=None, dask_jobqueue=None, networkx=None)\n"
    subprocess.run([sys.executable, "-c", hide + imports + "sweep, sample, allocate"], check=True)


def test_the_allocator():
    terms = Terms.from_paper(N=2**10, D=20, lambda_inf=0.9, temperatures=[75])
    best = allocate(terms=terms, K=150, strategy="optimal")
    assert (terms.phases, best.steps.tolist()) == (2, [40, 110])
    assert best.tv_bound == pytest.approx(math.exp(best.log_tv))
    assert best.p_bound == pytest.approx(1 - best.tv_bound)
    assert allocate(terms, 150).log_tv == best.log_tv
    assert allocate(terms, [150, 151], "uniform").steps.tolist() == [[75, 75], [75, 76]]
    assert allocate(terms, 150, "naive").steps.tolist() == [0, 150]
    assert optimal_table(terms=terms, K=150)[150] == pytest.approx(best.log_tv)
    assert optimal_table(terms, 3).shape == (4,)
    assert budget_needed(terms=terms, tv=best.tv_bound * 1.001, strategy="optimal") == 150
    assert budget_needed(terms, 0.01, "naive") > budget_needed(terms, 0.01)
    assert allocate(Terms.from_paper(2**10, 20, 0.9, [75]), 150).log_tv == best.log_tv


def test_terms_and_allocations_made_by_hand():
    logs = math.log(8), np.log([0.5, 0.25]), np.log([2.0]), np.log([1.0])
    by_name = dict(zip(("log_eps0", "log_gap", "log_a", "log_b"), logs, strict=True))
    for terms in (
        Terms(*logs),
        Terms(**by_name),
        Terms.from_factors(8, [0.5, 0.75], [2], [1]),
        Terms.from_factors(eps0=8, lam=[0.5, 0.75], a=[2], b=[1]),
    ):
        for name, value in by_name.items():
            assert getattr(terms, name) == pytest.approx(value)
    steps, log_tv = np.array([1, 2]), math.log(0.25)
    for allocation in (Allocation(steps, log_tv), Allocation(steps=steps, log_tv=log_tv)):
        assert allocation.p_bound == pytest.approx(0.75)


def test_ways_to_build_a_model():
    matrix, fields = [[0, 1, 0], [1, 0, -0.5], [0, -0.5, 0]], [0.25, 0, 0]
    bqm = dimod.BQM({"a": -0.25, "b": 0, "c": 0}, {"ab": -1, "bc": 0.5}, 7, "SPIN")
    arrays = {"edges": PATH.edges, "couplings": PATH.couplings, "fields": PATH.fields}
    Path("path.csv").write_text(PATH_CSV)
    Path("path.coo").write_text("# vartype=SPIN\n0 0 -0.25\n0 1 -1\n1 2 0.5\n")
    for model in (
        IsingModel(*arrays.values(), ("a", "b", "c")),
        IsingModel(**arrays, labels=None),
        IsingModel.from_edges(**arrays, eta=3, labels="abc"),
        IsingModel.from_matrix(J=matrix, fields=fields),
        IsingModel.from_matrix(sparse.triu(np.array(matrix)), fields),
        IsingModel.from_bqm(bqm=bqm),
        load_model(path="path.csv"),
        load_model(Path("path.coo")),
    ):
        assert (model, hash(model), model.digest) == (PATH, hash(PATH), PATH_DIGEST)
        assert model.energy(spins=[[1, 1, -1], [-1, 1, 1]]).tolist() == [-1.75, 1.75]
    assert IsingModel.from_bqm(bqm).labels == load_model("path.csv").labels == ("a", "b", "c")
    assert (PATH.eta, PATH.depth, PATH.labels) == (3, 3.5, None)
    assert PATH.edges.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("family", "size", "eta", "bonds"),
    [("ring", "eta", 4, 4), ("torus", "side", 16, 32), ("complete", "eta", 4, 1.5)],
)
def test_the_families(family, size, eta, bonds):
    build = getattr(IsingModel, family)
    assert build(4).energy(np.ones(eta)) == -bonds
    assert build(4, 2, 0.5) == build(**{size: 4}, coupling=2, field=0.5)
    assert build(4, 2, 0.5).energy(np.ones(eta)) == -2 * bonds - eta / 2


def test_a_pickled_model_loads_and_works(client):
    model = pickle.loads(base64.b64decode(PATH_PICKLE))
    assert (model, model.labels, repr(model)) == (PATH, ("a", "b", 3), repr(PATH))
    assert set(vars(PATH)) <= set(dir(model))
    assert pickle.loads(pickle.dumps(model)) == model
    assert plan(model, 1) == plan(PATH, 1)
    assert np.array_equal(sample(model, [1], [5, 50], 9), sample(PATH, [1], [5, 50], 9))
    overrides = ["grid.model=mine", "grid.T_star=1", "grid.K=200", "store=s.zarr"]
    assert (sweep(overrides=overrides, client=client, models={"mine": model}).status == 1).all()
    assert stored_model(path="s.zarr", name="mine") == PATH


def test_sample():
    """The mean is tested at 6 standard errors: a false alarm in 5e8."""
    ring = IsingModel.ring(10)
    spins = sample(model=ring, temperatures=[4, 2], steps=[50, 100, 900], replicas=4000, seed=1)
    assert (spins.dtype, spins.shape, set(spins.flat)) == (np.int8, (4000, 10), {-1, 1})
    assert np.array_equal(spins, sample(ring, [4, 2], [50, 100, 900], 4000, 1))
    assert sample(ring, [2], [0, 0]).tolist() == [[1] * 10]
    t, energies = math.tanh(0.5), ring.energy(spins)
    assert abs(energies.mean() + 10 * (t + t**9) / (1 + t**10)) < 6 * energies.std() / 4000**0.5


def test_plan():
    ring = IsingModel.ring(30)
    answer = plan(ring, 2)
    assert (answer.K, answer.steps, answer.note) == (2055, [404, 451, 1200], None)
    assert answer.temperatures == pytest.approx([4.74074, 2], rel=1e-5)
    assert 0.0099 < answer.tv_bound <= 0.01
    assert "2,055" in str(answer)
    assert json.loads(answer.to_json())["K"] == 2055
    defaults = {"tv": 0.01, "K": None, "schedule": "auto", "bound": "sharp", "strategy": "optimal"}
    assert plan(model=ring, T_star=2, **defaults) == answer
    assert plan(ring, 2, K=900, schedule="linear_beta:2", strategy="uniform").steps == [300] * 3
    hopeless = plan(ring, 2, bound="paper")
    assert (hopeless.K, hopeless.steps, hopeless.temperatures) == (None, [], [])
    assert (hopeless.tv_bound, type(hopeless.note)) == (1, str)


def test_errors_keep_their_types():
    assert issubclass(InputError, ValueError)
    assert issubclass(RunError, RuntimeError)
    for call in (
        lambda: sweep(["grid.eta=2"]),
        lambda: plan(PATH, -1),
        lambda: load_model("absent.csv"),
        lambda: open_store("absent.zarr"),
    ):
        with pytest.raises(InputError):
            call()
    with pytest.raises(TypeError, match="IsingModel"):
        sample("ring", [1], [1, 1])
    with pytest.raises(ValueError, match="step"):
        sample(PATH, [1], [1])


def test_the_store_through_plain_xarray(store):
    ds = xr.open_zarr(store).load()
    assert set(ds.dims) == {*AXES, "phase"}
    types = dict.fromkeys(FLOAT_VARIABLES, "float64")
    types |= {"verdict": "int8", "status": "int8", "reason": "object"}
    for name, dtype in types.items():
        assert (ds[name].dims, ds[name].dtype) == (AXES, dtype), name
    assert ds.steps.dims == ds.temperature.dims == (*AXES, "phase")
    assert ds.status.flag_meanings.startswith("pending done failed skipped")
    assert ds.verdict.flag_meanings.startswith("unchecked confirmed consistent vacuous violated")

    cell = ds.sel(dict(zip(AXES, ("ring", 10, 75, 150, "direct", "paper", "optimal"), strict=True)))
    assert (cell.status, cell.verdict, cell.reason) == (1, 1, "")
    assert cell.steps.values[:3].tolist() == [40, 110, 0]
    np.testing.assert_array_equal(cell.temperature[:3], [np.inf, 75, np.nan])
    assert all(np.isfinite(cell[name]) for name in FLOAT_VARIABLES)
    assert float(cell.tv_true) == pytest.approx(2.690811e-07, rel=1e-6)
    assert float(cell.energy_exact) == pytest.approx(-10 * math.tanh(1 / 75))
    terms = Terms.from_paper(2**10, 20, 0.9, [75])
    assert float(cell.tv_bound) == pytest.approx(allocate(terms, 150).tv_bound)
    assert float(cell.log10_tv_bound) == pytest.approx(math.log10(1 - float(cell.p_bound)))
    assert cell.K_needed == budget_needed(terms, 0.01)


def test_the_stores_attributes(store):
    attrs = xr.open_zarr(store).attrs
    assert min(attrs["boltzsweep_format"], attrs["numerics_version"]) >= 1
    settings = {"seed": 0, "target_tv": 0.01, "validation.replicas": 512}
    settings |= {"validation.alpha": 0.001, "validation.exact_max_eta": "auto"}
    settings |= {"validation.max_work": 1e11}
    assert settings.items() <= json.loads(attrs["settings"]).items()
    assert json.loads(attrs["definitions"]).keys() >= {"expressions", "models", "schedules"}
    (run,) = json.loads(attrs["runs"])
    assert run.keys() >= {"time", "overrides", "config", "versions", "outcome", "seconds"}
    assert "grid.eta=[6,10]" in run["overrides"]
    assert (run["outcome"], run["config"]["seed"]) == ("finished", 0)
    counts = {"computed": 64, "reused": 0, "failed": 0, "skipped": 0, "violated": 0}
    assert counts.items() <= run["counts"].items()


def test_the_helpers(store):
    ds = open_store(path=store)
    point = {"model": "ring", "eta": 10, "T_star": 75, "K": 150, "bound": "paper"}
    row = paper_table(dataset=ds).sel(**point, schedule="direct").compute()
    assert (row.steps.values[:2].tolist(), row.temperature[1]) == ([40, 110], 75)
    assert float(row.improvement_percent) == pytest.approx(100 * float(row.p_star / row.p - 1))
    assert not row.p_is_zero

    point |= {"T_star": 2, "K": 500, "bound": "sharp", "strategy": "optimal"}
    for best in (best_schedule(ds), best_schedule(dataset=ds, by="K_needed")):
        best = best.sel(point).compute()
        assert (best.schedule, best.K_needed) == ("auto", 437)
        assert best.tv_true < best.tv_bound < 0.01
    decades = slack(dataset=ds).sel(**point, schedule="auto")
    assert float(decades) == pytest.approx(math.log10(best.tv_bound / best.tv_true))

    frame = to_frame(dataset=ds.sel(eta=10))
    assert len(frame) == 32
    assert set(frame) >= {*AXES, *FLOAT_VARIABLES, "steps_0", "temperature_1", "verdict", "reason"}
    assert "p_star" in to_frame(paper_table(ds))
    assert "slack" in to_frame(slack(ds))
    assert stored_model(store, "ring", 6) == stored_model(store, "ring", eta=6)
    assert stored_model(store, "ring", 6) == IsingModel.ring(6)

    drawn = figures(dataset=ds)
    assert drawn.keys() >= {"distance", "budget", "steps", "gain", "energy"}
    drawn["distance"].savefig("distance.svg")
    assert "<svg" in Path("distance.svg").read_text()


def test_show_and_report(store, shell):
    assert "ring" in shell(f"show {store}")
    rows = list(csv.DictReader(io.StringIO(shell(f"show {store} --csv"))))
    assert len(rows) == 64
    assert tuple(rows[0])[:9] == (*AXES, "steps_0", "steps_1")
    assert rows[0].keys() >= {*FLOAT_VARIABLES, "temperature_1", "verdict", "reason"}
    # A bound finer than the true distance resolves is no longer called confirmed.
    verdicts = {(float(row["tv_bound"]) < 1e-22, row["verdict"]) for row in rows}
    assert verdicts == {(False, "confirmed"), (False, "vacuous"), (True, "consistent")}
    assert {int(row["K"]) for row in rows} == {150, 500}
    shell(f"report {store} -o page.html")
    assert "<html" in Path("page.html").read_text()


@pytest.mark.parametrize("flags", ["", "--output report.html"])
def test_the_reports_file_name(flags, shell):
    shell(f"run {ONE_CELL}")
    shell(f"report results/default.zarr {flags}")
    assert "<html" in Path("report.html").read_text()


def test_the_plan_command(shell):
    Path("path.csv").write_text(PATH_CSV)
    assert "2,055" in shell("plan --eta 30 --T-star 2")
    for flags, expected in {
        "--model path.csv --tv 0.1": plan(PATH, 5, tv=0.1),
        "--model complete --eta 5 --bound spectral --schedule geometric:2:3": plan(
            IsingModel.complete(5), 5, bound="spectral", schedule="geometric:2:3"
        ),
        "--model torus --eta 9 --K 900 --strategy naive": plan(
            IsingModel.torus(3), 5, K=900, strategy="naive"
        ),
    }.items():
        printed = json.loads(shell(f"plan --T-star 5 {flags} --json"))
        for key in ("K", "temperatures", "steps", "tv_bound", "note"):
            assert printed[key] == getattr(expected, key)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("--version", 0), ("--help", 0), ("run --help", 0), ("plan", 2), ("show absent.zarr", 2)],
)
def test_the_installed_command(arguments, status):
    program = Path(sys.executable).with_name("boltzsweep")
    result = subprocess.run([program, *arguments.split()], capture_output=True, text=True)
    assert result.returncode == status
    assert result.stderr if status else result.stdout


def test_every_key_of_a_run(shell):
    Path("path.csv").write_text(PATH_CSV)
    Path("released_schedules.py").write_text("def by(T_star, factor): return [factor * T_star]")
    printed = shell(
        "run grid.name=named grid.model=[glass,short] grid.eta=3 grid.T_star=1:2:1 "
        "grid.K=100*eta grid.schedule=[listed,coded] grid.bound=spectral grid.strategy=uniform "
        "models.glass.kind=ring models.glass.coupling=0.5 models.glass.field=0.25 "
        "models.glass.disorder_seed=7 models.short.file=path.csv schedules.listed=[4*T_star] "
        "schedules.coded._target_=released_schedules.by schedules.coded.factor=3 "
        "seed=5 target_tv=0.1 validation.replicas=64 validation.alpha=0.01 "
        "validation.exact_max_eta=0 validation.max_work=1e9 "
        "max_cells=8 dry_run=false overwrite=false fill=false"
    )
    assert printed.splitlines()[-1] == "results/named.zarr: computed 8, reused 0, failed 0"
    ds = open_store("results/named.zarr").sel(eta=3, T_star=2).squeeze().load()
    assert ds.K == 300
    first = ds.temperature.sel(model="short", phase=1).to_series()
    assert first.to_dict() == {"coded": 6, "listed": 8}
    assert ds.tv_true.isnull().all()
    assert ds.energy_mean.notnull().all()
    assert stored_model("results/named.zarr", "short") == PATH
    glass = stored_model("results/named.zarr", "glass", 3)
    assert (glass.couplings.tolist(), glass.fields.tolist()) == ([-0.5, 0.5, -0.5], [0.25] * 3)
    group = xr.open_zarr("results/named.zarr", group=f"models/{PATH_DIGEST}", consolidated=False)
    assert set(group.variables) >= {"edges", "couplings", "fields", "labels"}


def test_extending_filling_and_starting_over(shell):
    def counts(overrides):
        return shell(f"run {overrides} store=s.zarr").splitlines()[-1].removeprefix("s.zarr: ")

    other_cell = ONE_CELL.replace("eta=6", "eta=7").replace("K=300", "K=400")
    assert counts(ONE_CELL) == "computed 1, reused 0, failed 0"
    assert counts(other_cell) == "computed 1, reused 0, failed 0"
    assert counts("fill=true") == "computed 2, reused 2, failed 0"
    with pytest.raises(InputError, match="seed"):
        sweep([*ONE_CELL.split(), "seed=1", "store=s.zarr"])
    assert counts(f"{ONE_CELL} seed=1 overwrite=true") == "computed 1, reused 0, failed 0"


@pytest.mark.parametrize(
    ("overrides", "cells"),
    [
        ("", 288),
        ("grid=default grid.eta=10,20,30", 432),
        ("grid=table1", 20),
        ("grid=table2", 10),
        ("grid=table2 grid.eta=range(10,20,5) grid.K=log:1e2:1e5:4", 16),
        ("grid=table1 grid.cases=cases.csv", 4),
        ("--config-dir conf grid=mine", 2),
    ],
)
def test_ways_to_give_a_grid(overrides, cells, shell, capsys):
    Path("cases.csv").write_text("eta,T_star,K\n10,2,500\n12,1.5,1500\n")
    Path("conf/grid").mkdir(parents=True)
    Path("conf/grid/mine.yaml").write_text("eta: [8, 12]\nT_star: 2\nK: 20*eta**2\n")
    assert f"dry run: {cells} cells" in shell(f"run {overrides} dry_run=true")
    assert not sweep([*overrides.split(), "dry_run=true"])
    assert f"dry run: {cells} cells" in capsys.readouterr().out
    assert not Path("results").exists()


def test_hydras_flags(shell):
    assert yaml.safe_load(shell("run --cfg job seed=3"))["seed"] == 3
    shell(f"run --multirun {ONE_CELL} seed=1,2 store=seed${{seed}}.zarr")
    assert sorted(map(str, Path().glob("*.zarr"))) == ["seed1.zarr", "seed2.zarr"]


def test_local_and_existing_clusters(shell, address):
    Path("scheduler.json").write_text(json.dumps({"address": address}))
    for cluster in (
        "cluster=local cluster.workers=1 cluster.dashboard=127.0.0.1:0",
        "cluster=existing cluster.scheduler_file=scheduler.json cluster.workers=2 "
        "cluster.timeout=60",
    ):
        assert "computed 1," in shell(f"run {ONE_CELL} {cluster} overwrite=true")


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
@pytest.mark.parametrize("network", ["cluster.interface=lo", "cluster.host=127.0.0.1"])
def test_every_key_of_a_batch_system(kind, network, shell):
    script = shell(
        f"run {ONE_CELL} dry_run=true cluster={kind} {network} cluster.workers=8 "
        "cluster.min_workers=2 cluster.cores=2 cluster.memory=8GB cluster.walltime=02:30:00 "
        "cluster.queue=our-queue cluster.account=our-account cluster.python=/our/python "
        "cluster.prologue=[our-prologue] cluster.directives=[our-directive] "
        "cluster.log_directory=our-logs cluster.dashboard=127.0.0.1:0 "
        "cluster.options.job_name=our-job cluster.options.security=true"
    )
    ours = ("our-queue", "our-account", "our-prologue", "our-directive", "our-logs", "our-job")
    assert [word for word in (*ours, "/our/python", "2:30") if word not in script] == []
