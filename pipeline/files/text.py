"""Read a user's file, whichever way it was saved."""

import codecs
import gzip
import io
import logging
import re
import zlib
from pathlib import Path

from boltzsweep.pipeline.errors import InputError

log = logging.getLogger("boltzsweep")

MAX_TEXT_BYTES = 64 * 2**20
"""Of a file of cases, and of what it decompresses to."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook or a zip archive; save it as CSV, text or .npy"),
    (
        rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b",
        "compressed other than by one gzip; unpack it",
    ),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive; unpack it"),
    (
        rb"\x80[\x02-\x05]",
        "a pickle, which could run any code as it loads; save it in another form",
    ),
)


def read_text(path: Path) -> str:
    return decode(path, read_bytes(path, MAX_TEXT_BYTES))


def read_bytes(path: Path, most: int) -> bytes:
    """The file's content, decompressed if it is gzipped."""
    limit = f"the limit of {most >> 20} MiB"
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most:
        line = data.count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the file passes {limit}")
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged or cut-off gzip file: {error}") from None
        if len(data) > most:
            raise InputError(f"{path} decompresses to more than {limit}")
    return data


def decode(path: Path, data: bytes) -> str:
    """The text, with ``\\n`` line ends and no byte-order mark."""
    for signature, what in _NOT_TEXT:
        if re.match(signature, data):
            raise InputError(f"{path} is {what}")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if not encoding.startswith("utf"):
                log.warning("%s is not UTF-8, so its letters are read as %s", path, encoding)
            return _without_fence(_with_newlines(text.replace("\ufeff", "")).rstrip("\x1a"))
    raise InputError(f"{path} is not a text file; save it as UTF-8")


def _with_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    # Python's csv module doubles the carriage return in a file that Windows opened as text.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _without_fence(text: str) -> str:
    """Text copied from Markdown may bring its fence along. The lines keep their numbers."""
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if text.startswith("```") else text


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > len(data[:4096]) // 4:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    # Numbers and column names are ASCII, so a wrong guess of code page can only respell a label.
    return ["utf-8", "cp1252", "latin-1"]
