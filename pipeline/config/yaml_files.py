"""Read a user's YAML file: within limits, however it was saved, and without YAML 1.1's traps."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from boltzsweep.pipeline.errors import InputError
from boltzsweep.pipeline.files.tabular import line_error
from boltzsweep.pipeline.files.text import read_text

MAX_CHARACTERS = 2**21
MAX_DEPTH = 20
MAX_VALUES = 50_000
"""Lists, mappings and the values in them, with every alias written out."""

_USE_CSV = "Put many cases in a CSV file, as in grid.cases=cases.csv"
_BASE_SIXTY = re.compile(r"[-+]?\d[\d_]*(:[0-5]?\d)+(\.[\d_]*)?")
_OCTAL = re.compile(r"[-+]?0\d+")
# Comments, directives and the mark that begins a document.
_PREAMBLE = re.compile(r"(?:\s++|[#%].*+|---(?=\s))*+")
_PACKAGE = re.compile(r"^(?:---)?[ \t]*#[ \t]*@package[ \t]+(\S+)", re.MULTILINE)


class YamlFile(NamedTuple):
    content: dict[Any, Any]
    package: str | None
    """What its ``# @package`` line names."""


def read_yaml(path: Path) -> YamlFile:
    return _parse(path, read_text(path))


@lru_cache(maxsize=8)  # Hydra loads a file several times for each job.
def _parse(path: Path, text: str) -> YamlFile:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} passes the limit of {MAX_CHARACTERS >> 20} MiB. {_USE_CSV}")
    try:
        _require_limits(path, text)
        config = OmegaConf.create(_without_traps(text))
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise line_error(
            path, line, ", ".join(filter(None, [error.context, error.problem]))
        ) from None
    except (yaml.YAMLError, OmegaConfBaseException, ValueError, LookupError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0][:200]}") from None
    except AssertionError:  # OmegaConf's answer to a lone number.
        config = None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path} must hold YAML keys and values")
    preamble = _PREAMBLE.match(text)
    package = _PACKAGE.search(preamble[0] if preamble else "")
    content: Any = OmegaConf.to_container(config)
    return YamlFile(content, package[1] if package else None)


class _Extent(NamedTuple):
    values: int
    depth: int


class _Open(NamedTuple):
    """A list or a mapping that has begun."""

    anchor: str | None
    values_before: int
    depths: list[int]
    """Of what it holds."""
    is_mapping: bool


def _require_limits(path: Path, text: str) -> None:
    """Measure the document from the parser's events, which builds nothing and can stop early."""
    anchored: dict[str | None, _Extent] = {}
    stack = [_Open(None, 0, [], False)]
    values = 0
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        line, inner_depth = event.start_mark.line + 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Open(event.anchor, values, [], isinstance(event, yaml.MappingStartEvent)))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            ended = stack.pop()
            depth = 1 + max(ended.depths, default=0)
            anchored[ended.anchor] = _Extent(values - ended.values_before, depth)
            stack[-1].depths.append(depth)
        elif isinstance(event, yaml.NodeEvent):
            extent = _Extent(1, 0)
            if isinstance(event, yaml.AliasEvent):
                if any(event.anchor == outer.anchor for outer in stack):
                    raise line_error(path, line, f"the alias *{event.anchor} holds itself")
                extent = anchored.get(event.anchor, extent)
            is_key = stack[-1].is_mapping and len(stack[-1].depths) % 2 == 0
            values += extent.values - is_key
            inner_depth = extent.depth
            stack[-1].depths.append(inner_depth)
        if len(stack) - 1 + inner_depth > MAX_DEPTH:
            raise line_error(path, line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if values > MAX_VALUES:
            limit = f"the limit of {MAX_VALUES:,} values"
            if isinstance(event, yaml.AliasEvent):
                raise line_error(path, line, f"written out, the aliases pass {limit}")
            raise line_error(path, line, f"the file passes {limit}. {_USE_CSV}")


def _without_traps(text: str) -> str:
    """YAML 1.1 reads the range 10:30:5 as 37805, and 010 as 8."""
    pieces, copied = [], 0
    for token in yaml.scan(text):
        if not (isinstance(token, yaml.ScalarToken) and token.plain):
            continue
        if _BASE_SIXTY.fullmatch(token.value):
            meant = f"'{token.value}'"
        elif _OCTAL.fullmatch(token.value):
            meant = str(int(token.value))
        else:
            continue
        pieces += [text[copied : token.start_mark.index], meant]
        copied = token.end_mark.index
    return "".join([*pieces, text[copied:]])
