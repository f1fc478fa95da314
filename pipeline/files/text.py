"""Read a user's text file, whichever way it was saved."""

import codecs
import logging
import re
from pathlib import Path

from boltzsweep.pipeline.errors import InputError

log = logging.getLogger("boltzsweep")

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with ``\\n`` line ends and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        line = data.count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the file passes the limit of {MAX_FILE_BYTES >> 20} MiB"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; save it as CSV or plain text")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if not encoding.startswith("utf"):
                log.warning("%s is not UTF-8, so its letters are read as %s", path, encoding)
            return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")
    raise InputError(f"{path} is not a text file; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > len(data[:4096]) // 4:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    # Numbers and column names are ASCII, so a wrong guess of code page can only respell a label.
    return ["utf-8", "cp1252", "latin-1"]
