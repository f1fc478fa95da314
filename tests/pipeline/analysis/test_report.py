"""The report: as a file, and in headless Chromium."""

import re
import shutil
from pathlib import Path

import pytest

from boltzsweep.pipeline import open_store
from boltzsweep.pipeline.analysis.page.report import write_report
from boltzsweep.sampler import IsingModel
from support.processes import NO_CHECKS

MARKUP = "=1+<b>$x^$</script><img src=x>&amp;"
BOTH = "grid.strategy=[optimal,naive]"
NO_BACKGROUND_TRAFFIC = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
]


def report(command, *arguments):
    result = command("report", *arguments)
    assert result.status == 0, result.err
    return Path("report.html").read_text()


def test_the_page_opens_with_the_answer_and_carries_its_licences(store, command):
    page = report(command, store)
    headings = re.findall(r"<h2>(.*?)</h2>", page)
    assert (headings[0], headings[-1]) == (
        "Least budget found for a distance of 0.01",
        "Provenance",
    )
    assert page.count("<figure") == 6
    assert page.count("Permission is hereby granted") == 2
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    assert len(page.encode()) < 3e6


def test_the_papers_table_follows_the_answer_in_the_papers_grids(run, command):
    run("grid.eta=[10,15]", "grid.T_star=5*eta", "grid.K=[200,9000]", "grid.bound=paper", BOTH)
    page = report(command, "s.zarr")
    assert page.index("Least budget") < page.index("The paper&#39;s table") < page.index("<figure")
    # Where both p round to 1, the bounds still differ.
    assert re.search(r"<td>1.000000<td>1.000000<td>&lt;1%<td>[\d.,e+]{3,}×", page)


@pytest.mark.parametrize(
    ("overrides", "figures"),
    [
        ([], ["observables", "distance", "steps", "energy"]),
        (["grid.K=0", *NO_CHECKS], ["distance"]),
        (["grid.eta=[50,5000]", "grid.T_star=0.1", BOTH, *NO_CHECKS], ["distance", "steps"]),
        (["grid.model=torus"], []),
    ],
    ids=["one cell", "no steps", "all vacuous", "all skipped"],
)
def test_sparse_stores_get_the_figures_they_allow(run, command, overrides, figures):
    run(*overrides, "grid.bound=paper")
    assert command("show", "s.zarr").status == 0
    assert re.findall(r'<figure id="(\w+)"', report(command, "s.zarr")) == figures


def test_an_old_store_is_reported_with_its_warning_and_a_selection(old_store, command):
    page = report(command, old_store, "-o", "report.html", "grid.model=ring")
    assert page.index("Warning:") < page.index("Least budget")
    assert ("grid.model=ring" in page, "<td>torus" in page) == (True, False)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Chromium, as with: apt-get install chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=NO_BACKGROUND_TRAFFIC)
        yield browser
        browser.close()


@pytest.fixture
def opened(browser):
    """Open the report of some cells. Any error in the page, or request from it, fails the test."""
    page, complaints = browser.new_page(offline=True), []
    page.set_default_timeout(120_000)
    address = Path("report.html").resolve().as_uri()

    def on_request(request):
        if request.url != address and not request.url.startswith("blob:"):
            complaints.append(request.url)

    page.on("request", on_request)
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("console", lambda line: line.type == "error" and complaints.append(line.text))

    def opened(cells):
        write_report(cells, Path("s.zarr"), Path("report.html"))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    page.close()
    assert complaints == []


def drawn(page, figure, name):
    script = "(plot, name) => plot.data.filter((trace) => trace.name === name).flatMap((t) => t.y)"
    return page.eval_on_selector(f"#{figure} .plot", script, name)


def column(table, index):
    return table.locator(f"tbody td:nth-child({index})").all_inner_texts()


@pytest.mark.slow
def test_choosing_a_slice_redraws_the_figure(run, opened):
    cells = run("grid.eta=[6,8]", "grid.K=[300,400,500]", BOTH)
    page, pictures = opened(cells), set()
    for eta, strategy in ((6, "optimal"), (8, "optimal"), (8, "naive")):
        page.select_option("#distance select[name=eta]", label=str(eta))
        page.select_option("#distance select[name=strategy]", label=strategy)
        chosen = cells.sel(eta=eta, strategy=strategy).squeeze()
        for name, values in (("sharp, proven", chosen.tv_bound), ("true distance", chosen.tv_true)):
            expected = values.values[values.values < 1]
            assert drawn(page, "distance", name) == pytest.approx(expected, rel=1e-6, abs=0)
        pictures.add(page.locator("#distance .plot").screenshot())
    assert len(pictures) == 3


@pytest.mark.slow
def test_every_slice_on_offer_has_something_to_draw(store, opened):
    page = opened(open_store(store))
    for figure in page.locator("figure").all():
        for axis in figure.locator("select").evaluate_all("all => all.map((one) => one.name)"):
            select = figure.locator(f"select[name={axis}]")
            for index in range(select.locator("option").count()):
                select.select_option(index=index)
                assert figure.locator(".plot .point").count()


@pytest.mark.slow
def test_the_table_sorts_by_value_and_filters(run, opened):
    cells = run("grid.eta=[4,10,100]", "grid.T_star=[1,50]", *NO_CHECKS)
    section = opened(cells).locator("section").first
    section.locator("th", has_text="steps").click()
    expected = [f"{K:,.0f}" for K in sorted(cells.K_needed.values.ravel())]
    assert expected != sorted(expected)
    section.locator("th.dt-ordering-asc").wait_for()
    assert column(section, 3) == expected

    section.locator("label", has_text="eta").locator("select").select_option("10")
    assert column(section, 1) == ["10", "10"]
    section.locator("input[type=search]").fill(column(section, 3)[1])
    section.locator("tbody tr").nth(1).wait_for(state="detached")
    assert column(section, 2) == ["1"]


@pytest.mark.slow
def test_the_last_column_sorts_by_value_too(run, opened):
    cells = run("grid.K=[100,200,300]").load()
    cells.tv_upper.values.flat = [0.5, 2e-5, 0.03]
    section = opened(cells).locator("section").last
    section.locator("th").last.click()
    section.locator("th.dt-ordering-asc").wait_for()
    assert section.locator("tbody td:last-child").all_inner_texts() == ["2e-05", "0.03", "0.5"]


@pytest.mark.slow
def test_users_names_stay_text(run, opened):
    models = {MARKUP: IsingModel.ring(4), "plain": IsingModel.ring(5)}
    grid = [f"grid.model=['{MARKUP}',plain]", "grid.T_star=[1,2]"]
    cells = run(*grid, without=["grid.eta"], models=models)
    page = opened(cells.assign_coords(schedule=[MARKUP]))
    section = page.locator("section").first
    section.locator("select").first.select_option(MARKUP)
    assert column(section, 1) == [MARKUP, MARKUP]
    assert page.locator("#budget option").first.inner_text() == MARKUP
    assert page.locator("#budget .legendtext").first.text_content() == f"{MARKUP}: sharp, proven"
    assert page.locator("img").count() == 0
