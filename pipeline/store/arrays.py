"""A store's Zarr arrays, a whole chunk at a time.

Zarr supplies the metadata and the codecs. Chunks pass through them as bytes, which lets a commit
stage them, a rebuild encode a blank one once, and a check name the file at fault.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import CRC32C, VLenUTF8, Zstd
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore, StorePath

from .variables import TEXT_ATTRIBUTES

METADATA = "zarr.json"
GROUP: dict[str, Any] = {"attributes": {}, "zarr_format": 3, "node_type": "group"}

Node = dict[str, Any]
"""The content of a zarr.json."""

_LEVEL = 1
# Not 0, which a coordinate can hold: Zarr's writers drop a chunk that holds only fill values.
_NO_VALUE = {"f": np.nan, "i": -2, "T": ""}


def array_node(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    fill: Any,
    attributes: Mapping[str, Any],
) -> Node:
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=fill,
        dimension_names=dims,
        attributes={**attributes, **(TEXT_ATTRIBUTES if np.dtype(dtype).kind == "T" else {})},
        compressors=[ZstdCodec(level=_LEVEL), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
    )
    return json.loads(files[METADATA].to_bytes())


def write_whole(folder: Path, dims: tuple[str, ...], values: np.ndarray, **attributes: Any) -> Node:
    """An array of one chunk."""
    if values.dtype == object:
        values = values.astype(np.dtypes.StringDType())
    chunks = tuple(max(size, 1) for size in values.shape)
    fill = _NO_VALUE[values.dtype.kind]
    node = array_node(dims, values.shape, chunks, values.dtype, fill, attributes)
    write_node(folder, node)
    if values.size:
        (folder / chunk_name((0,) * values.ndim)).write_bytes(encode(values))
    return node


def read_whole(folder: Path, node: Node) -> np.ndarray:
    shape = node["shape"]
    data = (folder / chunk_name((0,) * len(shape))).read_bytes() if all(shape) else None
    return np.empty(shape, node["data_type"]) if data is None else decode(data, node).reshape(shape)


def write_node(folder: Path, node: Node) -> Node:
    folder.mkdir(exist_ok=True)
    (folder / METADATA).write_text(json.dumps(node, indent=2))
    return node


def chunk_name(place: tuple[int, ...]) -> str:
    return ".".join(["c", *map(str, place)])


def encode(values: np.ndarray) -> bytes:
    if values.dtype.kind == "T":
        plain = VLenUTF8().encode(values.astype(object).ravel())
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return CRC32C().encode(Zstd(_LEVEL).encode(plain)).tobytes()


def decode(data: bytes, node: Node) -> np.ndarray:
    """A chunk's values, flat. Raises RuntimeError or ValueError if it is damaged."""
    plain = Zstd().decode(CRC32C().decode(data) if _last_codec(node) == "crc32c" else data)
    if node["data_type"] == "string":
        return VLenUTF8().decode(plain).astype(np.dtypes.StringDType())
    return np.frombuffer(plain, np.dtype(node["data_type"]).newbyteorder("<")).copy()


def fault_in(file: Path, node: Node) -> str | None:
    """What is wrong with a chunk. Without a checksum, only one that will not unpack is found."""
    try:
        data = file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    if len(data) <= 4:
        return "is empty" if not data else "is cut short"
    try:
        if _last_codec(node) == "crc32c":
            CRC32C().decode(data)
        elif _last_codec(node) == "zstd":
            Zstd().decode(data)
    except (RuntimeError, ValueError, MemoryError):
        return "fails its checksum" if _last_codec(node) == "crc32c" else "cannot be unpacked"
    return None


def _last_codec(node: Node) -> str:
    return node["codecs"][-1]["name"]


def read_node(folder: Path) -> Node | None:
    """None if the metadata is missing, or is no JSON object."""
    try:
        node = json.loads((folder / METADATA).read_bytes())
    except PermissionError:
        raise
    except (OSError, ValueError, RecursionError):
        return None
    return node if isinstance(node, dict) else None


def means_the_same(found: Any, written: Node) -> bool:
    """Whether metadata is still as written, but for added attributes and Zarr's own rewording."""
    if found == written:
        return True
    try:
        if not written["attributes"].items() <= found["attributes"].items():
            return False
        if written["node_type"] == "group":
            return is_group(found)
        first, second = (
            zarr.Array.from_dict(StorePath(MemoryStore()), node | {"attributes": {}}).metadata
            for node in (found, written)
        )
        return repr(first) == repr(second)  # A fill value of NaN is not equal to itself.
    except Exception:  # noqa: BLE001  (Zarr raises errors of many kinds for broken metadata)
        return False


def consolidated(nodes: Mapping[str, Node]) -> Node:
    """Metadata gathered in a group, as Zarr does it. Without that, xarray warns every reader."""
    return {
        "kind": "inline",
        "must_understand": False,
        "metadata": {
            name: nodes[name] | {"consolidated_metadata": consolidated({})}
            if nodes[name].get("node_type") == "group"
            else nodes[name]
            for name in sorted(nodes, key=lambda name: (name.count("/"), name))
        },
    }


def is_group(node: Node) -> bool:
    inner = node.get("consolidated_metadata") or consolidated({})
    rest = {key: value for key, value in node.items() if key != "consolidated_metadata"}
    return (
        isinstance(rest.get("attributes"), dict)
        and rest | {"attributes": {}} == GROUP
        and isinstance(inner, dict)
        and isinstance(inner.get("metadata"), dict)
        and inner | {"metadata": {}} == consolidated({})
    )
