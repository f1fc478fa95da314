"""Read the rows of a list of edges into arrays, saying nothing yet of what the numbers mean.

The text is taken a block at a time. NumPy's reader takes a block of plain rows. A block with
anything else in it, such as a comment or a mistake, is read cell by cell, which can name the line.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boltzsweep.pipeline.errors import InputError, brief
from boltzsweep.sampler.model import MAX_STRENGTH, Floats, Ints

from .tabular import Layout, Row, Table, decimal_mark, looks_numeric, report_passed, wanted_rows

Label = int | str

_BLOCK_CHARACTERS = 2**18
# A spin's code is its number or, for a name, this plus the name's place in a list.
_FIRST_NAME = 10**18
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/a|null|#.*", re.IGNORECASE)


@dataclass(frozen=True)
class Listing:
    """Row k, on ``lines[k]``, gives ``values[k]`` to spins ``first[k]`` and ``second[k]``."""

    path: Path
    labels: list[Label]
    """Numbers in their order, and then names in theirs."""
    first: Ints
    second: Ints
    values: Floats
    lines: Ints

    def line_of(self, label: Label) -> int:
        spin = self.labels.index(label)
        return int(self.lines[np.argmax((self.first == spin) | (self.second == spin))])


class _Block(NamedTuple):
    first: Ints
    second: Ints
    values: Floats
    lines: Ints


def read_listing(path: Path, text: str, start: int, layout: Layout) -> Listing:
    """The rows of ``text``, which begins at line ``start``. With no couplings, each value is 1."""
    reader = _Reader(path, layout)
    blocks = [reader.read(block, line) for line, block in _blocks(text, start, layout)]
    report_passed(path, reader.passed)
    first, second, values, lines = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    labels, first, second = _numbered(first, second, list(reader.names))
    return Listing(path, labels, first, second, values, lines)


def _blocks(text: str, line: int, layout: Layout) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, with the number of the first. The header ends a block of its own."""
    start = end = 0
    for _ in range(layout.first_line - line + bool(layout.titles)):
        end = text.find("\n", end) + 1 or len(text)
    while True:
        yield line, text[start:end]
        if end == len(text):
            return
        line += text.count("\n", start, end)
        start, end = end, text.find("\n", end + _BLOCK_CHARACTERS) + 1 or len(text)
        while text.find('"', start, end) >= 0 and text.count('"', start, end) % 2:
            # A quoted cell holds a line end. Doubling keeps the search linear if it never closes.
            if end == len(text):
                break
            end = text.find("\n", 2 * end - start) + 1 or len(text)


@dataclass
class _Reader:
    path: Path
    layout: Layout
    names: dict[str, int] = field(default_factory=dict)
    codes: dict[str, int] = field(default_factory=dict)
    """For each spelling of a spin met so far."""
    passed: list[Row] = field(default_factory=list)
    decimal_mark: str | None = None

    def read(self, text: str, line: int) -> _Block:
        return self.read_plain(text, line) or self.read_cells(text, line)

    def read_plain(self, text: str, line: int) -> _Block | None:
        layout = self.layout
        if line < layout.first_line + bool(layout.titles) or "field" in layout.wanted:
            return None
        if "#" in text or not text.strip():
            return None
        has_decimal_commas = self.decimal_mark == ","
        if has_decimal_commas:
            if layout.delimiter == "," or "." in text:
                return None
            text = text.replace(",", ".")
        rows = text.removesuffix("\n").split("\n")
        columns = self._numbered_columns(rows)
        if columns is None and not has_decimal_commas:
            columns = self._named_columns(rows)
        if columns is None:
            return None
        lines = np.arange(line, line + len(rows))
        if len(columns) != len(rows):
            lines = lines[[bool(row.strip()) for row in rows]]
        values = columns["coupling"] if "coupling" in layout.wanted else np.ones(len(columns))
        if len(lines) != len(columns) or not np.all(abs(values) <= MAX_STRENGTH):
            return None
        return _Block(columns["i"], columns["j"], values, lines)

    def _numbered_columns(self, rows: list[str]) -> np.ndarray | None:
        columns = self._load(rows, None)
        if columns is None:
            return None
        extremes = [int(end(columns[name])) for name in "ij" for end in (np.min, np.max)]
        return columns if max(map(abs, extremes)) < _FIRST_NAME else None

    def _named_columns(self, rows: list[str]) -> np.ndarray | None:
        places: dict[str, int] = defaultdict(count().__next__)
        columns = self._load(rows, {self.layout.wanted[name]: places.__getitem__ for name in "ij"})
        if columns is None:
            return None
        cells = [cell.strip() for cell in places]
        titles = self.layout.titles or ()
        if any(not cell or '"' in cell or "," in cell or cell in titles for cell in cells):
            return None
        try:
            codes = np.array([self._code(0, cell) for cell in cells])
        except InputError:
            return None
        for name in "ij":
            columns[name] = codes[columns[name]]
        return columns

    def _load(self, rows: list[str], converters: Any) -> np.ndarray | None:
        layout = self.layout
        dtype = [(f"unwanted {index}", "U1") for index in range(layout.width)]
        for name, index in layout.wanted.items():
            dtype[index] = name, "f8" if name == "coupling" else "i8"
        delimiter = None if layout.delimiter == " " else layout.delimiter
        try:
            return np.loadtxt(
                rows, dtype, None, delimiter, converters, ndmin=1, encoding=None, quotechar='"'
            )
        except ValueError:
            return None

    def read_cells(self, text: str, line: int) -> _Block:
        rows = list(wanted_rows(self.path, text, line, self.layout, self.passed))
        if self.decimal_mark != ",":
            self.decimal_mark = decimal_mark(rows, self.layout.delimiter) or self.decimal_mark
        table = Table(self.path, list(self.layout.wanted), rows, self.decimal_mark)
        first, second, values = [], [], []
        for line, cells in rows:
            row = dict(zip(table.columns, cells, strict=True))
            values.append(read_strength(table, line, row.get("coupling", "1")))
            first.append(self._code(line, row["i"]))
            second.append(self._code(line, row["j"]))
            if re.search(r"[1-9]", row.get("field", "")):
                raise table.error(
                    line,
                    "a column of fields does not say which of a row's spins it means. Remove it, "
                    "and give each field as a row with i = j, such as 3,3,0.5",
                )
        lines = np.array([line for line, _ in rows], np.int64)
        return _Block(
            np.array(first, np.int64), np.array(second, np.int64), np.array(values), lines
        )

    def _code(self, line: int, cell: str) -> int:
        if cell not in self.codes:
            label = read_label(Table(self.path, [], [], self.decimal_mark), line, cell)
            if isinstance(label, str):
                label = _FIRST_NAME + self.names.setdefault(label, len(self.names))
            self.codes[cell] = label
        return self.codes[cell]


def read_strength(table: Table, line: int, cell: str) -> float:
    value = float(table.number(line, "coupling", cell))
    if abs(value) > MAX_STRENGTH:
        problem = f"coupling must be at most {MAX_STRENGTH:g} in size, got {brief(cell)}"
        raise table.error(line, problem)
    return value


def read_label(table: Table, line: int, cell: str) -> Label:
    """A whole number in any spelling, such as NumPy's 1.000000e+00; otherwise a name."""
    if cell.isascii() and cell.isdigit() and len(cell) < 19:
        return int(cell)
    if _NO_VALUE.fullmatch(cell):
        raise table.error(line, f"a spin needs a number or a name, got {brief(cell)}")
    if looks_numeric(cell):
        number = table.number(line, "the spin", cell)
        if abs(number) < _FIRST_NAME and number == int(number):
            return int(number)
    return unicodedata.normalize("NFC", cell)


def _numbered(first: Ints, second: Ints, names: list[str]) -> tuple[list[Label], Ints, Ints]:
    """The labels that occur, in order, and the two columns of codes as places among them."""
    if not first.size:
        return [], first, second
    lowest = min(first.min(), second.min(), 0)
    highest = max(first.max(), second.max())
    if lowest == 0 and highest < 4 * first.size:  # A table of all codes is quicker than a sort.
        occurs = np.zeros(highest + 1, bool)
        occurs[first] = occurs[second] = True
        place = np.cumsum(occurs) - 1
        return [*np.flatnonzero(occurs).tolist()], place[first], place[second]
    codes, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    numbers = codes[codes < _FIRST_NAME].tolist()
    used = [names[code - _FIRST_NAME] for code in codes[len(numbers) :].tolist()]
    order = sorted(range(len(used)), key=used.__getitem__)
    rank = np.concatenate([np.arange(len(numbers)), len(numbers) + np.argsort(order)])
    places = rank[places]
    return [*numbers, *sorted(used)], places[: first.size], places[first.size :]
