"""Ising models from files: CSV edge lists, and dimod's COO text."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from boltzsweep.pipeline.errors import InputError, brief, unknown
from boltzsweep.sampler.model import MAX_STRENGTH, IsingModel

from .tabular import Table, looks_numeric, read_table
from .text import read_text

log = logging.getLogger("boltzsweep")

FORMATS = ("edges", "coo")
SUFFIXES = (".csv", ".tsv", ".txt", ".coo")

Label = int | str
Terms = dict[tuple[Label, Label], tuple[float, int]]
"""For each pair of labels, its value and the line that gave it."""

_COLUMNS = {"i": ("source", "u"), "j": ("target", "v"), "coupling": ("J_ij", "weight")}
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/a|null|#.*", re.IGNORECASE)
_VARTYPE = re.compile(r"\s*#.*?vartype\s*[:=]\s*(\w+)", re.IGNORECASE)


def load_model(path: str | PathLike[str], format: str | None = None) -> IsingModel:
    """Read a CSV edge list (i, j, coupling; i = j gives a field), or a dimod ``.coo`` file.

    The spins are the labels that occur, numbers in their order and then names in theirs;
    ``model.labels`` lists them.
    """
    path = Path(path).expanduser()
    format = format or ("coo" if path.suffix.lower() == ".coo" else "edges")
    if format not in FORMATS:
        raise unknown("the format", format, FORMATS)
    return _read_coo(path) if format == "coo" else _read_edge_list(path)


def _read_edge_list(path: Path) -> IsingModel:
    table = read_table(path, _COLUMNS, _is_edge)
    if missing := [name for name in _COLUMNS if name not in table.columns]:
        raise InputError(f"{path} has no column {missing[0]}; it needs i, j and coupling")
    order = [table.columns.index(name) for name in _COLUMNS]
    rows = ((line, [cells[index] for index in order]) for line, cells in table.rows)
    return _model_of(path, _collect(table, rows, repeats_agree=True))


def _is_edge(cells: list[str]) -> bool:
    """Whether a first row is data. One with a bad coupling counts, so that its line gets named."""
    if len(cells) == 3 and looks_numeric(cells[2]):
        return True
    return len(cells) in (2, 3) and cells[0].isdigit() and cells[1].isdigit()


def _read_coo(path: Path) -> IsingModel:
    """dimod's energy is +Σ bias·u·v, over spins or over bits x = (1 + s)/2."""
    table, vartypes = Table(path, list(_COLUMNS), []), set()
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if header := _VARTYPE.match(text):
            vartypes.add(header[1].upper())
            if not vartypes <= {"SPIN"} and not vartypes <= {"BINARY"}:
                raise table.error(
                    line, f"vartype must be SPIN or BINARY throughout, got {header[1]}"
                )
        elif cells := text.partition("#")[0].split():
            if len(cells) != 3:
                raise table.error(line, f"expected 'i j bias', got {brief(text.strip())}")
            table.rows.append((line, cells))
    if not vartypes:
        raise table.error(1, "add '# vartype=SPIN' or '# vartype=BINARY': the two differ in energy")

    biases = _collect(table, table.rows, repeats_agree=False)
    if vartypes == {"SPIN"}:
        return _model_of(path, {pair: (-bias, line) for pair, (bias, line) in biases.items()})
    terms: Terms = {}
    for (i, j), (bias, line) in sorted(biases.items(), key=repr):
        for pair in [(i, i)] * 2 if i == j else [(i, j), (i, i), (j, j)]:
            terms[pair] = terms.get(pair, (0.0, 0))[0] - bias / 4, line
    return _model_of(path, terms)


def _collect(table: Table, rows: Iterable[tuple[int, list[str]]], repeats_agree: bool) -> Terms:
    """``repeats_agree`` lets a pair come again with the same value, as in a symmetric matrix."""
    terms: Terms = {}
    repeats = []
    for line, (first, second, cell) in rows:
        value = float(table.number(line, "coupling", cell))
        if abs(value) > MAX_STRENGTH:
            raise table.error(
                line, f"coupling must be at most {MAX_STRENGTH:g} in size, got {cell}"
            )
        i, j = sorted((_label(table, line, c) for c in (first, second)), key=_label_order)
        earlier, earlier_line = terms.setdefault((i, j), (value, line))
        if earlier_line != line:
            if earlier != value or not repeats_agree:
                raise table.error(
                    line,
                    f"the pair ({i}, {j}) is given {value:g} here and {earlier:g} on line "
                    f"{earlier_line}; list each pair once",
                )
            repeats.append(line)
    if repeats:
        log.warning(
            "%s: %d rows repeat an earlier pair and value, the first on line %d; each counts once",
            table.path,
            len(repeats),
            repeats[0],
        )
    return terms


def _label(table: Table, line: int, cell: str) -> Label:
    """A whole number in any spelling, such as NumPy's 1.000000e+00; otherwise a name."""
    if cell.isascii() and cell.isdigit() and len(cell) < 19:
        return int(cell)
    if _NO_VALUE.fullmatch(cell):
        raise table.error(line, f"a spin needs a number or a name, got {brief(cell)}")
    if looks_numeric(cell):
        number = table.number(line, "the spin", cell)
        if abs(number) < 10**18 and number == int(number):
            return int(number)
    return unicodedata.normalize("NFC", cell)


def _label_order(label: Label) -> tuple[bool, Label]:
    return isinstance(label, str), label


def _model_of(path: Path, terms: Terms) -> IsingModel:
    labels = sorted({label for pair in terms for label in pair}, key=_label_order)
    if not labels:
        raise InputError(f"{path} lists no spins")
    if isinstance(labels[0], int) and isinstance(labels[-1], str):
        name = next(label for label in labels if isinstance(label, str))
        line = min(line for pair, (_, line) in terms.items() if name in pair)
        log.warning("%s, line %d: %r is taken as a spin among numbered ones", path, line, name)
    index = {label: number for number, label in enumerate(labels)}
    pairs = np.array([(index[i], index[j]) for i, j in terms])
    values = np.array([value for value, _ in terms.values()])
    is_field = pairs[:, 0] == pairs[:, 1]
    fields = np.bincount(pairs[is_field, 0], values[is_field], len(labels))
    return IsingModel.from_edges(pairs[~is_field], values[~is_field], fields, labels=labels)
