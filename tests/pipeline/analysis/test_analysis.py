"""Analysis functions, ``show``, the report and ``plan``."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from boltzsweep.pipeline import (
    best_schedule,
    figures,
    open_store,
    paper_table,
    slack,
    sweep,
    to_frame,
)
from boltzsweep.pipeline.analysis import queries
from boltzsweep.sampler import IsingModel
from support.processes import NO_CHECKS

ALL_FIGURES = ["distance", "budget", "steps", "gain", "energy"]
COMPARED = [
    "grid.schedule=[direct,linear_beta:3]",
    "grid.strategy=[optimal,naive]",
    "grid.bound=sharp",
]
CASES = [
    f"{{eta:{eta},T_star:1,K:{K},schedule:'{schedule}',strategy:{strategy}}}"
    for eta, K in ((5, 1500), (7, 2000))
    for schedule in ("direct", "linear_beta:3")
    for strategy in ("optimal", "naive")
]
KINDS = {
    "product": [["grid.eta=[5,7]", "grid.T_star=[1,3]", "grid.K=[20,1500]", *COMPARED]],
    "derived": [["grid.eta=[5,7]", "grid.T_star=eta/5", "grid.K=60*eta**2", *COMPARED]],
    "cases": [[f"grid.cases=[{','.join(CASES[:-1])}]", "grid.bound=sharp"]],
    "half-finished": [
        ["grid.eta=5", "grid.T_star=1", "grid.K=1500", *COMPARED],
        ["grid.eta=7", "grid.T_star=3", "grid.K=20", *COMPARED],
    ],
}


@pytest.fixture(scope="module", params=KINDS)
def store(request, client, tmp_path_factory):
    """Every kind holds the point η = 5, T_* = 1, K = 1500."""
    path = tmp_path_factory.mktemp("analysis") / "s.zarr"
    for overrides in KINDS[request.param]:
        sweep([*overrides, "validation.replicas=256", f"store={path}"], client)
    return path


def at_the_shared_point(result):
    frame = result.drop_dims("phase", errors="ignore").to_dataframe().reset_index()
    return frame.query("eta == 5 and T_star == 1 and K == 1500")


def test_analysis_agrees_with_the_cells_and_computes_nothing_early(store):
    cells = open_store(store)
    with Callback(start=lambda graph: pytest.fail("computed eagerly")):
        table, best, decades = paper_table(cells), best_schedule(cells, "K_needed"), slack(cells)
    frame = to_frame(cells)
    assert len(frame) == (cells.status == 1).sum()
    point = frame.query("eta == 5 and T_star == 1 and K == 1500").set_index(
        ["schedule", "strategy"]
    )

    row = at_the_shared_point(table).query("schedule == 'direct'").iloc[0]
    p_star, p = point.p_bound["direct", "optimal"], point.p_bound["direct", "naive"]
    assert (row.p_star, row.p, row.improvement_percent) == pytest.approx(
        (p_star, p, 100 * (p_star / p - 1))
    )

    row = at_the_shared_point(best).query("strategy == 'optimal'").iloc[0]
    budgets = point.K_needed[:, "optimal"]
    assert budgets.nunique() == 2
    assert (row.schedule, row.K_needed) == (budgets.idxmin(), budgets.min())

    expected = np.log10(point.tv_bound / point.tv_true)[point.tv_true > 1e-24]
    found = at_the_shared_point(decades.to_dataset()).slack.dropna()
    assert len(found)
    assert sorted(found) == pytest.approx(sorted(expected))
    assert decades.where(cells.status != 1).isnull().all()
    assert len(to_frame(decades)) == decades.count()


def test_p_equal_to_zero_is_marked(run, command):
    table = paper_table(run("grid.K=[0,60,500]", "grid.strategy=[optimal,naive]")).squeeze()
    assert table.p_is_zero.values.tolist() == [True, True, False]
    assert [str(gain) for gain in table.improvement_percent.values[:2]] == ["nan", "inf"]
    assert command("show", "s.zarr").out.count("(p = 0)") == 2


def test_where_every_bound_is_vacuous_the_best_schedule_needs_the_least_budget(run):
    cells = run("grid.eta=10", "grid.T_star=1", "grid.schedule=[direct,linear_beta:2]").squeeze()
    assert 0 < cells.log10_tv_bound[0] < cells.log10_tv_bound[1]
    assert (
        best_schedule(cells).schedule == best_schedule(cells, "p_bound").schedule == "linear_beta:2"
    )


def test_no_schedule_is_best_where_none_has_finished(run):
    run("grid.eta=5", "grid.K=10")
    assert best_schedule(run()).schedule.squeeze().values.tolist() == [
        ["direct", ""],
        ["", "direct"],
    ]


def test_csv_holds_every_finished_cell_exactly(store, command, monkeypatch):
    frame = to_frame(xr.open_zarr(store))
    monkeypatch.setattr(queries, "_BLOCK_CELLS", 3)
    rows = list(csv.DictReader(io.StringIO(command("show", store, "--csv").out)))
    assert [float(row["tv_bound"]) for row in rows] == frame.tv_bound.tolist()
    assert [row["verdict"] for row in rows] == frame.verdict.tolist()


def test_show_and_report_work_on_every_kind_of_store(store, command):
    shown = command("show", store)
    assert (shown.status, "K_needed" in shown.out, "linear_beta:3" in shown.out) == (0, True, True)
    assert command("report", store, "-o", "r.html").status == 0
    page = Path("r.html").read_text()
    assert page.count("data:image/svg+xml") == len(ALL_FIGURES)
    assert not re.search(r"https?://|<script|<link", page)
    assert (
        page.index("confirmed")
        < page.index("<h2>Figures")
        < page.index("<h2>Tables")
        < page.index("<h2>Provenance")
    )


def test_figures_name_their_slice_and_axes_and_can_be_saved(run):
    drawn = figures(run(*KINDS["product"][0]))
    assert list(drawn) == ALL_FIGURES
    for figure in drawn.values():
        assert "model ring" in figure.get_supxlabel()
        assert all([figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()])
    for suffix, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        drawn["steps"].savefig(f"figure.{suffix}")
        assert Path(f"figure.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("overrides", "count"),
    [
        ([], 3),
        (["grid.K=0", *NO_CHECKS], 1),
        (
            [
                "grid.eta=[50,5000]",
                "grid.T_star=0.1",
                "grid.K=[10,20]",
                "grid.bound=paper",
                COMPARED[1],
                *NO_CHECKS,
            ],
            3,
        ),
        (["grid.model=torus"], 0),
    ],
    ids=["one cell", "no steps", "all vacuous", "all skipped"],
)
def test_sparse_stores_get_the_figures_they_allow(run, command, overrides, count):
    run(*overrides)
    assert (command("show", "s.zarr").status, command("report", "s.zarr").status) == (0, 0)
    assert Path("report.html").read_text().count("<img") == count


def test_a_large_store_is_summarised(run, command):
    run("grid.eta=3:22", "grid.T_star=1:50", "grid.K=1:200", *NO_CHECKS)
    shown = command("show", "s.zarr").out
    assert ("200,000 done" in shown, "a sample" in shown, shown.count("\n") < 70) == (
        True,
        True,
        True,
    )


def test_users_names_stay_text(run, command):
    name = "=1+<b>$x^$"
    run(f"grid.model='{name}'", without=["grid.eta"], models={name: IsingModel.ring(4)})
    assert command("show", "s.zarr", "--csv").out.splitlines()[1].startswith(f"'{name},4,")
    command("report", "s.zarr")
    page = Path("report.html").read_text()
    assert (name in page, "=1+&lt;b&gt;$x^$" in page) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("show absent.zarr", "there is no store"),
        ("report s.zarr -o absent/r.html", "a folder that exists"),
        ("shwo", "Did you mean 'show'?"),
        ("plan --T-star 2", "needs eta"),
        ("plan --eta 2 --T-star 2", "--eta must be"),
        ("plan --eta 10 --T-star 2 --tv 2", "--tv must lie"),
        ("plan --eta 10 --T-star 2 --model torus", "L²"),
        ("plan --eta 30 --T-star 2 --bound spectral", "eta ≤ 18"),
    ],
)
def test_bad_arguments_are_named(run, command, arguments, words):
    if "s.zarr " in arguments:
        run()
    result = command(*arguments.split())
    assert (result.status, words in result.err) == (2, True), result.err
