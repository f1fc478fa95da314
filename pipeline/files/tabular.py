"""Read a table as spreadsheets and people save it. Cases and edge lists both come through here."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path

from boltzsweep.pipeline.errors import InputError, brief, nearest

from .text import read_text

log = logging.getLogger("boltzsweep")

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
# A spreadsheet's error values start with # too, and mark a row that was meant as data.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*(?P<tail>[.,]\d+)?")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[str]
    rows: list[Row]
    decimal_mark: str | None = None
    """The comma or the point, if the file shows which it writes in one and a half."""

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def number(self, line: int, column: str, cell: str, whole: bool = False) -> Decimal:
        """Read a cell as a finite number. A mark that could mean two things is refused."""
        text = _in_ascii_digits(cell)
        if grouped := _GROUPED.fullmatch(text):
            mark = grouped["mark"]
            not_decimal = whole and self.decimal_mark not in (None, mark)
            if not_decimal or grouped["tail"] or text.count(mark) > 1 or mark in "' ":
                text = text.replace(mark, "")
            elif whole or mark != (self.decimal_mark or "."):
                raise self.error(
                    line,
                    f"{column} {cell!r} could be a decimal or have a thousands separator; "
                    "write it without the separator, or with one more decimal place",
                )
        if text.count(",") == 1:
            text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            raise self.error(line, f"{column} must be a finite number, got {brief(cell)}")
        return Decimal(text)


def read_table(
    path: Path,
    names: Mapping[str, Sequence[str]],
    is_data: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Read the columns in ``names``, which also gives their other spellings.

    With ``is_data``, a file whose first row passes that test needs no header: its columns are
    ``names``, in order. Whatever is passed over, bar blank lines, is logged.
    """
    text = read_text(path)
    spellings = {_plain(word): name for name, others in names.items() for word in (name, *others)}
    delimiter, first_line, header = _find_header(path, text, spellings, is_data)
    headless = header is None
    titles = list(names) if header is None else header
    wanted = _wanted_columns(path, first_line, titles, spellings)
    table = Table(path, list(wanted), [])

    for line, cells in _rows(path, text, delimiter):
        if line < first_line and sum(map(looks_numeric, cells)) > len(cells) / 2:
            raise table.error(line, f"numbers come before the header on line {first_line}")
        if line < first_line or _COMMENT.match(cells[0]):
            if line != first_line and not cells[0].lower().startswith("sep="):
                log.warning("%s, line %d: passing over %s", path, line, brief(" ".join(cells)))
        elif headless or (line > first_line and cells != titles):
            if len(cells) > len(titles):
                raise table.error(line, f"{len(cells)} cells, but there are {len(titles)} columns")
            cells += [""] * (len(titles) - len(cells))
            if blank := [name for name, index in wanted.items() if not cells[index]]:
                raise table.error(line, f"no value for {blank[0]}")
            table.rows.append((line, [cells[index] for index in wanted.values()]))
    if not table.rows:
        raise InputError(f"{path} has a header but no rows")
    return Table(path, table.columns, table.rows, _decimal_mark(table.rows, delimiter))


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_in_ascii_digits(cell).replace(",", ".")))


def _in_ascii_digits(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _decimal_mark(rows: list[Row], delimiter: str) -> str | None:
    marks = {
        found[1]
        for _, cells in rows
        for cell in cells
        if (found := _DECIMAL.fullmatch(cell))
        and ((delimiter, found[1]) == (";", ",") or not _GROUPED.fullmatch(cell))
    }
    return min(marks, default=None)  # A comma is the rarer choice, and so the more telling.


def _plain(title: str) -> str:
    return re.sub(r"[\s_#-]", "", unicodedata.normalize("NFKC", title).casefold())


def _rows(path: Path, text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Rows that are not blank, with cells trimmed and trailing empty ones removed."""
    if delimiter == " ":
        # NumPy writes a header as "# i j coupling", where the # is no column.
        text = re.sub(r"(?m)^ *(#?) *", r"\1", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None


def _find_header(
    path: Path, text: str, spellings: Mapping[str, str], is_data: Callable[[list[str]], bool] | None
) -> tuple[str, int, list[str] | None]:
    """The delimiter and line that give most column names; failing that, the first row of data."""
    head = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    rows = [
        (delimiter, line, cells)
        for delimiter in _DELIMITERS
        for line, cells in islice(_rows(path, head, delimiter, strict=False), _HEADER_WITHIN)
    ]

    def rank(row: tuple[str, int, list[str]]) -> tuple[int, int]:
        named = sum(_plain(cell) in spellings for cell in row[2])
        # Split at spaces, a title such as "runs by eta and K" must not pass for a header.
        prose = row[0] == " " and named < len(row[2])
        return 0 if prose or any(map(looks_numeric, row[2])) else named, -len(row[2])

    best = max(rows, key=rank, default=None)
    if best and rank(best)[0]:
        return best
    for delimiter, line, cells in sorted(rows, key=lambda row: row[1]):
        if is_data and is_data(cells):
            return delimiter, line, None
        if not cells[0].startswith("#") and delimiter == _DELIMITERS[-1]:
            break
    columns = ", ".join(dict.fromkeys(spellings.values()))
    raise InputError(f"{path} has no header line that names its columns ({columns})")


def _wanted_columns(
    path: Path, line: int, titles: list[str], spellings: Mapping[str, str]
) -> dict[str, int]:
    wanted: dict[str, int] = {}
    for index, title in enumerate(titles):
        # Physicists write i, j, J.
        name = spellings.get("jij" if title == "J" and "j" in titles else _plain(title))
        if name in wanted:
            raise InputError(f"{path}, line {line}: column {name} appears twice")
        if name:
            wanted[name] = index
    for index, title in enumerate(titles):
        if index in wanted.values():
            continue
        if guess := nearest(title, set(spellings.values()) - set(wanted), cutoff=0.65):
            raise InputError(
                f"{path}, line {line}: column {title!r} is unknown. Did you mean {guess!r}?"
            )
        log.warning("%s: passing over column %s", path, brief(title) if title else index + 1)
    return wanted
