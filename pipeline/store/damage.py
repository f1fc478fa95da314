"""Check every file of a store, and work out what a damaged one has cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .arrays import METADATA, Node, chunk_name, fault_in, means_the_same, read_node
from .chunks import Slab
from .disk import STAGED
from .models import read_model
from .record import MODELS, Record
from .variables import VARIABLES

LOST = "lost to a damaged file"
"""The reason of a pending cell that had been written. The next run computes it, asked or not."""

_SET_WHEN_DONE = ("steps", "temperature", "tv_bound", "p_bound")


@dataclass
class Damage:
    faults: dict[str, str] = field(default_factory=dict)
    """What is wrong with each file, by its path in the store."""
    lost: dict[int, set[str]] = field(default_factory=dict)
    """For a chunk's number, the variables whose values there are gone."""
    blank: set[tuple[str, int]] = field(default_factory=set)
    """Chunks that cannot be read, but are known to have held no value."""
    lost_models: set[str] = field(default_factory=set)
    cut_short: bool = False
    """Whether a commit was interrupted, so that cells that are not done may hold numbers."""

    def describe(self, prefix: str = "") -> str:
        named = [f"{file} {what}" for file, what in self.faults.items() if file.startswith(prefix)]
        more = f", and so on for {len(named) - 3:,} more files" if len(named) > 3 else ""
        return ", ".join(named[:3]) + more


def inspect(
    path: Path, record: Record, slabs: Sequence[Slab], models: Mapping[str, Mapping[str, Any]]
) -> Damage:
    damage = Damage(dict(record.faults), cut_short=any(path.glob(f"*/*{STAGED}")))
    for name, node in record.nodes.items():
        if not means_the_same(read_node(path / name), node):
            exists = (path / name / METADATA).exists()
            damage.faults[f"{name}/{METADATA}"] = (
                "is not as it was written" if exists else "is missing"
            )
        if name in VARIABLES:
            for slab in slabs:
                _inspect_chunk(path, record, name, slab, damage)
        elif node["node_type"] == "array" and all(node["shape"]):
            file = f"{name}/{chunk_name((0,) * len(node['shape']))}"
            fault = fault_in(path / file, node)
            # Format 1 has 0 as the fill value of a coordinate, so Zarr may drop one that is [0].
            is_dropped = record.appended_to and node["shape"] == [1] and node["fill_value"] == 0
            if fault and not (is_dropped and fault == "is missing"):
                damage.faults[file] = fault
    for name, definition in models.items():
        if digest := definition.get("sha256"):
            try:
                read_model(path, record.nodes, name, digest)
            except ValueError:
                damage.lost_models.add(name)
                if not damage.describe(f"{MODELS}/{digest}"):
                    damage.faults[f"{MODELS}/{digest}"] = "does not match its digest"
    return damage


def _inspect_chunk(path: Path, record: Record, name: str, slab: Slab, damage: Damage) -> None:
    fault = fault_in(path / slab.file(name), record.nodes[name])
    if fault is None:
        return
    may_be_dropped = fault == "is missing" and record.appended_to
    if record.filled is not None:
        held_values = slab.number in record.filled[name]
    elif may_be_dropped:
        has_done_cells = any((path / slab.file(other)).exists() for other in _SET_WHEN_DONE)
        held_values = has_done_cells and name in (*_SET_WHEN_DONE, "status")
    else:
        held_values = True
    if held_values:
        damage.lost.setdefault(slab.number, set()).add(name)
    else:
        damage.blank.add((name, slab.number))
    if held_values or not may_be_dropped:
        damage.faults[slab.file(name)] = fault


def faults_in_array(path: Path, name: str, node: Node) -> dict[str, str]:
    """For an array that another program wrote, and so may have left chunks out of."""
    files = [file for file in (path / name).rglob("*") if file.is_file() and file.name != METADATA]
    faults = {file.relative_to(path).as_posix(): fault_in(file, node) for file in files}
    return {file: fault for file, fault in faults.items() if fault}
