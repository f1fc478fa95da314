"""Users' text as a field of a CSV file that we write."""

import re

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def text_field(text: str) -> str:
    if _FORMULA_START.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
