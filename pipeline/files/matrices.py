"""Square matrices: dense text, NumPy's ``.npy`` and MatrixMarket."""

import io
import logging
import re
import warnings
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from boltzsweep.pipeline.errors import InputError, brief
from boltzsweep.sampler.model import MAX_STRENGTH, Floats, IsingModel

from .conventions import CONVENTIONS, MAX_SPINS, Reading, model_of
from .edge_lists import names_its_columns
from .listings import Label, Listing, read_label, read_strength
from .shapes import Line, cells_of, data_rows, opening_lines
from .tabular import (
    DELIMITERS,
    Table,
    decimal_mark,
    line_error,
    looks_numeric,
    report_passed,
    split_rows,
)

log = logging.getLogger("boltzsweep")

# Collections of graphs also write it with one %, or under their own comments.
_BANNER = re.compile(
    r"(?i)(?:\s*+[%#].*+)*?\s*+(?:%%MatrixMarket|%+ ?MatrixMarket(?=\s+matrix\s+(coord|array)))"
)


class Matrix(NamedTuple):
    entries: Any
    """A square NumPy or SciPy sparse array."""
    labels: list[Label] | None = None
    could_be_edges: bool = False


def read_matrix(path: Path, matrix: Matrix, format: str | None) -> Reading:
    """A matrix is J, unless a format gives its entries another meaning."""
    from scipy import sparse

    entries = sparse.coo_array(matrix.entries, dtype=float)
    if not np.all(abs(entries.data) <= MAX_STRENGTH):
        raise InputError(f"{path}: entries must be finite, and at most {MAX_STRENGTH:g} in size")
    labels = matrix.labels or list(range(entries.shape[0]))
    convention = CONVENTIONS["edges" if format in (None, "matrix") else format]
    if format == "qubo":
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        listing = Listing(path, labels, rows, columns, entries.data, rows + 1)
        return Reading(model_of(listing, convention), format, convention.energy)

    diagonal = entries.diagonal()
    if diagonal.any() and format in (None, "maxcut"):
        raise InputError(
            f"{path} is a matrix with a diagonal, which does not settle its meaning. Choose a "
            "format: matrix (J, with h on the diagonal), ising (the opposite sign) or qubo (x'Qx)"
        )
    couplings = convention.sign * (sparse.triu(entries, 1) + sparse.tril(entries, -1))
    try:
        model = IsingModel.from_matrix(couplings, convention.sign * diagonal, labels=labels)
    except ValueError as error:
        raise InputError(f"{path}: {error}; the format qubo takes any square matrix") from None
    assumed = None
    if format is None:
        assumed = "a matrix does not state its sign; ising and maxcut have the opposite one"
        if matrix.could_be_edges:
            assumed += ", and edges reads these few rows as a list"
    energy = f"{convention.energy}; each pair once" + "; h on the diagonal" * bool(diagonal.any())
    return Reading(model, format or "matrix", energy, assumed)


def from_npy(path: Path, data: bytes) -> Matrix:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of old or odd headers, which load or fail.
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError, MemoryError) as error:
        if "allow_pickle" in str(error):
            raise InputError(f"{path} holds pickled objects; save an array of numbers") from None
        raise InputError(f"{path} is a damaged .npy file: {brief(str(error))}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold real numbers, not {array.dtype}")
    _require_square(path, array.shape)
    with np.errstate(all="ignore"):  # What is not finite is refused with the other forms.
        return Matrix(array.astype(float))


def from_matrix_market(path: Path, text: str) -> Matrix | None:
    """The matrix, or None if the text has no MatrixMarket banner."""
    found = _BANNER.match(text)
    if not found:
        return None
    from scipy.io import mminfo, mmread

    kind, *lines = (line.strip() for line in text[found.end() :].split("\n"))
    banner = " ".join(["%%MatrixMarket", *kind.split()])
    rows = [line for line in lines if line and not line.startswith(("%", "#"))]
    head = "\n".join([banner, *rows[:1], ""]).encode()
    try:
        height, width, count, storage, field, symmetry = mminfo(io.BytesIO(head))
        _require_square(path, (height, width))
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise ValueError(f"a {field}, {symmetry} matrix is no model")
        if storage == "array" and symmetry == "symmetric":
            count = height * (height + 1) // 2
        if count != len(rows) - 1:
            raise ValueError(f"it promises {count:,} entries, but {len(rows) - 1:,} follow")
        _require_plain_entries(rows[1:], storage, field)
        entries = mmread(io.BytesIO("\n".join([banner, *rows, ""]).encode()), spmatrix=False)
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be read as MatrixMarket: {reason}") from None
    if storage == "array":
        return Matrix(entries)
    keys = np.sort(entries.row.astype(np.int64) * width + entries.col)
    if (repeats := keys[1:][keys[1:] == keys[:-1]]).size:
        i, j = (int(index) + 1 for index in divmod(repeats[0], width))
        raise InputError(f"{path} gives the entry ({i}, {j}) twice; list each once")
    return Matrix(entries, list(range(1, height + 1)))


def _require_plain_entries(rows: list[str], storage: str, field: str) -> None:
    """SciPy stops reading a line where its number ends, so that 1,5 would pass as 1."""
    types = ["i8", "i8"] if storage == "coordinate" else []
    if field != "pattern":
        types.append("i8" if "integer" in field else "f8")
    if not types:
        raise ValueError("an array needs values")
    if rows:
        np.loadtxt(rows, [("", kind) for kind in types], comments=None)


def _require_square(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"{path} must hold a square matrix, but its shape is {shape}")
    if shape[0] > MAX_SPINS:
        raise InputError(f"{path} has {shape[0]:,} spins, past the limit of {MAX_SPINS:,}")


class _Start(NamedTuple):
    """The first line of a dense matrix, which may hold the spins' labels."""

    line: Line
    delimiter: str
    size: int
    has_labels: bool = False
    has_index: bool = False


def from_dense_text(path: Path, text: str, format: str | None) -> Matrix | None:
    """The matrix, or None if the text is better read as a list of edges."""
    opening = opening_lines(text)
    start = _labelled_start(opening)
    if start is None and not names_its_columns(path, text):
        start = _plain_start(opening)
    if start is None:
        return None
    if start.size > 3 or format == "matrix":
        return _read_dense(path, text, opening, start)

    # Two or three columns are what a list of edges has too.
    rows_below = sum(line.number >= start.line.number for line in opening)
    if rows_below not in (start.size, start.size + 1) or (format and not start.has_index):
        return None
    try:
        matrix = _read_dense(path, text, [], start)
    except InputError:
        return None
    J = matrix.entries
    if start.has_index and set(matrix.labels or ()) != {0, 1, 2}:
        return matrix
    if not (np.array_equal(J, J.T) or not np.triu(J, 1).any() or not np.tril(J, -1).any()):
        return None
    if not J.diagonal().any() or np.any(J[:, :2] % 1):
        return None if format == "edges" else matrix._replace(could_be_edges=True)
    log.warning("%s is read as a list, but looks like a matrix too; see the format matrix", path)
    return None


def _labelled_start(opening: list[Line]) -> _Start | None:
    """A line of labels, which the rows below repeat in their first cells, in any order."""
    for place, line in enumerate(opening[:-1][:3]):
        for delimiter in DELIMITERS:
            below = cells_of(opening[place + 1].text, delimiter)
            size = len(below) - 1
            titles = cells_of(line.text, delimiter)
            if size < 2 or len(titles) not in (size, size + 1):
                continue
            # Numbers for labels could be a row of data, unless the corner cell tells otherwise.
            if size <= 3 and titles[0] and any(map(looks_numeric, titles)):
                continue
            if len(titles) > size and looks_numeric(titles[0]):
                continue
            rows = opening[place + 1 :][:size]
            index = {cell for row in rows for cell in cells_of(row.text, delimiter)[:1]}
            repeats = len(index) == len(rows) and index <= set(titles[-size:])
            if repeats and all(map(looks_numeric, below[1:])):
                return _Start(line, delimiter, size, has_labels=True, has_index=True)
    return None


def _plain_start(opening: list[Line]) -> _Start | None:
    rows = data_rows(opening)
    if len(rows) == 2 and rows[0].counts in ([len(rows[1].cells)], [len(rows[1].cells)] * 2):
        rows = rows[1:] if len(rows[1].cells) > 3 else rows  # The first line gives the size.
    if not rows or not rows[0].is_numeric:
        return None
    line, delimiter, cells = rows[0]
    above = [other for other in opening if other.number < line.number]
    titles = cells_of(above[-1].text, delimiter) if above else []
    if len(titles) == len(cells) > 1:
        # These name the columns of a table, unless they are as many as the rows below.
        below = len(opening) - len(above)
        is_square = below == len(cells) or (len(cells) > 12 and below > 4)
        return _Start(above[-1], delimiter, len(cells), has_labels=True) if is_square else None
    return _Start(line, delimiter, len(cells))


def _read_dense(path: Path, text: str, opening: list[Line], start: _Start) -> Matrix:
    size, body = start.size, re.sub(r"#(?<![^\s]#).*", "", text[start.line.start :])
    rows = split_rows(path, body, start.delimiter, start.line.number)
    mark = decimal_mark(split_rows(path, body[: 2**16], start.delimiter, 1, False), start.delimiter)
    table = Table(path, [], [], mark)
    labels: list[Label] = []
    if start.has_labels:
        line, titles = next(rows)
        labels = [read_label(table, line, title) for title in titles[-size:]]
        if len(set(labels)) < size:
            raise line_error(path, line, "the columns' labels must all differ")

    numbers: list[Floats] = []
    columns = {label: column for column, label in enumerate(labels)}
    order: list[int] = []
    for line, cells in rows:
        if len(cells) != size + start.has_index or len(numbers) > size:
            raise _not_square(path, line, size)
        if start.has_index:
            label = read_label(table, line, cells[0])
            if label not in columns:
                raise line_error(path, line, "the rows' labels must be the columns', each once")
            order.append(columns.pop(label))
        numbers.append(_numbers(table, line, cells[-size:]))
    if not labels and len(numbers) == size + 1 and np.array_equal(numbers[0], range(size)):
        del numbers[0]  # pandas' header for columns with no names.
    if len(numbers) != size:
        raise _not_square(path, line, size)
    above = [other for other in opening if other.number < start.line.number]
    report_passed(path, [(other.number, [other.text.strip()]) for other in above])
    if start.has_index:
        return Matrix(np.array(numbers)[:, order], [labels[column] for column in order])
    return Matrix(np.array(numbers), labels or None)


def _not_square(path: Path, line: int, size: int) -> InputError:
    return line_error(
        path,
        line,
        f"a matrix of {size} columns needs {size} rows of {size} numbers. A list of edges has "
        "three columns, or a header that names i, j and coupling",
    )


def _numbers(table: Table, line: int, cells: list[str]) -> Floats:
    if table.decimal_mark != "," and "_" not in "".join(cells):  # float() takes 1_0 for 10.
        try:
            numbers = np.array(cells, float)
        except ValueError:
            pass
        else:
            if np.all(abs(numbers) <= MAX_STRENGTH):
                return numbers
    return np.array([read_strength(table, line, cell) for cell in cells])
