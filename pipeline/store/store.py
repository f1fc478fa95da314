"""An existing store: read cells, and commit results so that a crash at any moment is harmless."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from boltzsweep.allocator.strategies import Ints
from boltzsweep.pipeline.errors import RunError
from boltzsweep.pipeline.grid.axes import AXES, NUMERIC
from boltzsweep.pipeline.grid.expressions import Expression
from boltzsweep.pipeline.grid.grid import CASE, Grid
from boltzsweep.pipeline.grid.models import FamilyMember, GivenModel, ModelSpec
from boltzsweep.pipeline.grid.variants import standing
from boltzsweep.sampler.model import IsingModel

from .chunks import Slab, slabs, within
from .format import FORMAT_VERSION, METADATA, read_metadata
from .lock import beside
from .variables import PHASE, VARIABLES, Results, Status

STAGED = ".staged"


class _StagingStore(LocalStore):
    """Holds writes back, complete and on disk under another name, until they are published."""

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self.staged: list[Path] = []

    async def set(self, key: str, value: Any) -> None:
        self.stage(key, value.to_bytes())

    def stage(self, key: str, data: bytes) -> None:
        self.staged.append(path := self.root / f"{key}{STAGED}")
        with path.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def publishing(self) -> Iterator[None]:
        """Rename what is staged, in order. If a write fails, nothing is renamed."""
        try:
            yield
            for path in self.staged:
                path.replace(path.with_suffix(""))
        except OSError as error:
            for path in self.staged:
                path.unlink(missing_ok=True)
            raise cannot_write(self.root, error) from None
        finally:
            self.staged.clear()


def cannot_write(path: Path, error: OSError) -> RunError:
    return RunError(
        f"cannot write to {path}: {error.strerror or error}. Results saved earlier are safe; "
        "make room, and run the same command to resume."
    )


class Store:
    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self.path = path
        self._metadata = metadata
        self._files = _StagingStore(path)

    @classmethod
    def find(cls, path: Path, any_version: bool = False) -> Store | None:
        """The store at ``path``, or None if the path is free. Anything else there is refused."""
        if not path.exists() and beside(path, "old").exists():
            path = beside(path, "new")  # A rebuild was cut off between its two renames.
        metadata = read_metadata(path, any_version)
        return None if metadata is None else cls(path, metadata)

    @property
    def attributes(self) -> dict[str, Any]:
        return self._metadata["attributes"]

    def record(self, name: str) -> Any:
        """A structured attribute. They are kept as JSON text, which netCDF can hold too."""
        return json.loads(self.attributes[name])

    def set_record(self, name: str, value: Any) -> None:
        self.attributes[name] = json.dumps(value)
        with self._files.publishing():
            self._files.stage(METADATA, json.dumps(self._metadata, indent=1).encode())

    @cached_property
    def _group(self) -> zarr.Group:
        return zarr.open_group(self._files, mode="r+")

    def array(self, name: str) -> Any:
        array: Any = self._group[name]
        # Every chunk has a file, so that a stale reader never takes a missing one for fill values.
        return zarr.Array(
            zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": True})
        )

    @cached_property
    def grid(self) -> Grid:
        texts = self.record("definitions")["expressions"]
        listed = {
            axis: self.array(axis)
            for axis in AXES
            if axis not in texts and (self.path / axis).is_dir()
        }
        values = {axis: array[:].astype(AXES[axis].dtype) for axis, array in listed.items()}
        in_cases = {
            axis for axis, array in listed.items() if CASE in array.metadata.dimension_names
        }
        return Grid(
            {axis: column for axis, column in values.items() if axis not in in_cases},
            {axis: column for axis, column in values.items() if axis in in_cases},
            {axis: Expression.parse(f"grid.{axis}", text, NUMERIC) for axis, text in texts.items()},
            standing(self.record("definitions")["models"], self.record("settings")),
        )

    @property
    def phases(self) -> int:
        return self.array(PHASE).shape[0]

    def model(self, name: str) -> ModelSpec | None:
        definition = self.record("definitions")["models"].get(name)
        if definition is None or "sha256" not in definition:
            return definition and FamilyMember(**definition)
        edges, couplings, fields, labels = (
            self.array(f"models/{definition['sha256']}/{part}")[...]
            for part in ("edges", "couplings", "fields", "labels")
        )
        names = json.loads(str(labels))
        return GivenModel(IsingModel.from_edges(edges, couplings, fields, labels=names))

    @cached_property
    def _slabs(self) -> list[Slab]:
        status = self.array("status")
        return list(slabs(status.shape, status.chunks))

    def _touched(self, ascending: Ints) -> Iterator[tuple[Slab, slice]]:
        for slab in self._slabs:
            if (part := within(slab, ascending)).start < part.stop:
                yield slab, part

    @property
    def is_current(self) -> bool:
        return self.attributes["boltzsweep_format"] == FORMAT_VERSION

    @cached_property
    def _upgraded(self) -> Any:
        import xarray as xr

        from .upgrade import as_format_2

        return as_format_2(xr.open_zarr(self.path))

    def _load(self, name: str, slab: Slab) -> np.ndarray:
        if self.is_current or VARIABLES[name].since == 1:
            block = self.array(name)[slab.region]
        else:
            block = self._upgraded[name].variable[slab.region].values
        return block.reshape(slab.stop - slab.start, *block.shape[len(slab.shape) :])

    def read(self, name: str, ascending: Ints) -> np.ndarray:
        values = VARIABLES[name].blank(len(ascending), self.phases)
        for slab, part in self._touched(ascending):
            values[part] = self._load(name, slab)[ascending[part] - slab.start]
        return values

    def write(self, ascending: Ints, results: Mapping[str, np.ndarray]) -> None:
        """Commit a chunk at a time. ``status`` is renamed last, so done cells are always whole."""
        for slab, part in self._touched(ascending):
            with self._files.publishing():
                for name in [name for name in VARIABLES if name in results]:
                    block = self._load(name, slab)
                    block[ascending[part] - slab.start] = results[name][part]
                    self.array(name)[slab.region] = block.reshape(slab.shape + block.shape[1:])

    def repair(self) -> None:
        """After a crash in mid-commit, blank the numbers of cells that were not marked done."""
        leftovers = list(self.path.glob(f"*/*{STAGED}"))
        for slab in self._slabs if leftovers else ():
            status = self._load("status", slab)
            index = slab.start + np.flatnonzero(status != Status.DONE)
            blank: Results = {n: v.blank(len(index), self.phases) for n, v in VARIABLES.items()}
            blank = {n: v for n, v in blank.items() if self.is_current or VARIABLES[n].since == 1}
            kept = status[index - slab.start] != Status.PENDING
            blank["reason"][kept] = self.read("reason", index)[kept]
            blank["status"] = status[index - slab.start]
            self.write(index, blank)
        for path in leftovers:
            path.unlink(missing_ok=True)
