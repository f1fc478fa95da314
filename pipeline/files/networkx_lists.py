"""Rewrite what ``networkx.write_edgelist`` writes as plain rows. Nothing in it is evaluated."""

import logging
import re
from pathlib import Path

from boltzsweep.pipeline.errors import brief

from .shapes import opening_lines

log = logging.getLogger("boltzsweep")

_ATTRIBUTES = re.compile(r"""\{(['"][^{}\n]*(?:\{[^{}\n]*\}[^{}\n]*)*|)\}""")
# NumPy's scalars print as np.float64(0.5).
_WEIGHT = re.compile(r"""['"](?:(?i:weight|coupling)|J)['"]: *(?:np\.\w+\()?([^,)]*)""")
_TUPLE = r"\([^()\n\"]*\)"


def as_plain_rows(path: Path, text: str) -> str:
    """Dictionaries become their weights, and tuples such as a lattice's (0, 1) become names."""
    opening = opening_lines(text)
    first = opening[0].text.partition(" #")[0].strip() if opening else ""
    if first.endswith("}") and _ATTRIBUTES.search(first):
        unweighted: list[str] = []

        def weight(attributes: re.Match[str]) -> str:
            if found := _WEIGHT.search(attributes[1]):
                return found[1]
            if not unweighted:
                unweighted.append(attributes[0])
            return "1"

        text = _ATTRIBUTES.sub(weight, text)
        if unweighted:
            log.warning(
                "%s: an edge with no weight, as in %s, is given 1", path, brief(unweighted[0])
            )
    if re.match(rf"{_TUPLE}[ \t,]{_TUPLE}", first) and ", " in first.partition(")")[0]:
        text = re.sub(_TUPLE, r'"\g<0>"', text)
    return text
