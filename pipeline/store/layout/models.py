"""Models from files or Python, kept in the store under their digest."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from boltzsweep.sampler.model import IsingModel

from .arrays import GROUP, Node, read_whole, write_node, write_whole
from .record import MODELS

_PARTS = {"edges": ("edge", "end"), "couplings": ("edge",), "fields": ("spin",)}


def write_models(path: Path, models: Mapping[str, IsingModel]) -> dict[str, Node]:
    nodes = {MODELS: write_node(path / MODELS, GROUP)} if models else {}
    first: dict[str, IsingModel] = {}
    for name, model in models.items():
        group = f"{MODELS}/{model.digest}"
        twin, key = first.get(model.digest), f"{group}/labels"
        if twin is None:
            first[model.digest] = model
            nodes[group] = write_node(path / group, GROUP)
            for part, dims in _PARTS.items():
                nodes[f"{group}/{part}"] = write_whole(
                    path / group / part, dims, getattr(model, part)
                )
        elif (twin.labels, twin.offset) == (model.labels, model.offset):
            continue
        else:
            key = _own_labels(group, name)
        labels = np.array(json.dumps(model.labels, default=_plain), object)
        nodes[key] = write_whole(path / key, (), labels, offset=model.offset)
    return nodes


def read_model(path: Path, nodes: Mapping[str, Node], name: str, digest: str) -> IsingModel:
    """Raises ValueError unless the arrays are those of this digest."""
    group = f"{MODELS}/{digest}"
    labels = _own_labels(group, name) if _own_labels(group, name) in nodes else f"{group}/labels"
    try:
        edges, couplings, fields, text = (
            read_whole(path / key, nodes[key])
            for key in (*(f"{group}/{p}" for p in _PARTS), labels)
        )
    except KeyError as error:
        raise ValueError(str(error)) from None
    for array in (edges, couplings, fields):
        array.flags.writeable = False
    offset = nodes[labels]["attributes"].get("offset", 0.0)
    model = IsingModel(edges, couplings, fields, _hashable(json.loads(text.item())), offset)
    if model.digest != digest:
        raise ValueError("another digest")
    return model


def _own_labels(group: str, name: str) -> str:
    """Labels and offset are no part of a digest, so two names can share all else."""
    return f"{group}/labels_{hashlib.sha256(ascii(name).encode()).hexdigest()[:12]}"


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.number) else str(label)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
