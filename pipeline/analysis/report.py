"""One HTML file that shows a store, and needs nothing beside it."""

import base64
import io
import json
import shlex
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.store.dataset import open_store

from . import tables
from .figures import figures

_ROWS = 300
_TROUBLES = 50
_RUNS = 20
_LONGEST_CONFIG = 20_000


def write_report(store: Path, output: Path) -> None:
    dataset = open_store(store)
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"-o {output} must name a file in a folder that exists")
    if output.suffix.lower() not in (".html", ".htm") and output.is_file():
        raise InputError(f"-o {output} exists and is not an HTML file; choose another name")

    statuses, verdicts = tables.counts(dataset)
    sample = tables.thinned(dataset, _ROWS if statuses["done"] > _ROWS else 2**17).compute()
    shown = {"Cells": tables.cell_table(sample)}
    if tables.compares_strategies(sample):
        shown = {"Optimal (p_star) against naive (p)": tables.comparison_table(sample), **shown}
    runs, settings = (json.loads(dataset.attrs[name]) for name in ("runs", "settings"))
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"shell": shlex.join, "json": _pretty}
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        name=store.resolve().name,
        cells=dataset.status.size,
        statuses=statuses,
        verdicts=verdicts,
        troubles=tables.troubles(dataset, _TROUBLES),
        notes=tables.notes(dataset, _RUNS),
        axes=tables.axis_summaries(dataset),
        settings={k: tables.text(v) if isinstance(v, float) else v for k, v in settings.items()},
        figures=[
            (figure.get_suptitle(), _data_url(figure)) for figure in figures(dataset).values()
        ],
        tables={title: table for title, table in shown.items() if not table.empty},
        is_sample=len(shown["Cells"]) < statuses["done"],
        definitions=json.loads(dataset.attrs["definitions"]),
        attributes=dataset.attrs,
        runs=runs[-_RUNS:],
        earlier_runs=max(len(runs) - _RUNS, 0),
    )
    try:
        output.write_text(page, "utf-8")
    except OSError as error:
        raise InputError(f"-o {output} cannot be written: {error.strerror}") from None


def _pretty(value: object) -> str:
    text = json.dumps(value, indent=2, ensure_ascii=False)
    return (
        text
        if len(text) <= _LONGEST_CONFIG
        else f"{text[:_LONGEST_CONFIG]}\n… (the store has the rest)"
    )


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A user's name in another script.
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
