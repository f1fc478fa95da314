"""Recognise a store, and its format version."""

import json
from pathlib import Path
from typing import Any

from boltzsweep.pipeline.errors import InputError

FORMAT_VERSION = 2
METADATA = "zarr.json"


def read_metadata(path: Path, any_version: bool = False) -> dict[str, Any] | None:
    """The store's root metadata; None if there is nothing at the path, or an empty folder."""
    try:
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            return None
        metadata = json.loads((path / METADATA).read_bytes())
        version = metadata["attributes"]["boltzsweep_format"]
    except PermissionError as error:
        raise InputError(f"store={path} cannot be read: {error.strerror}") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"store={path} holds something other than a boltzsweep store, and was left as it is; "
            "choose another path"
        ) from None
    if version not in (1, FORMAT_VERSION) and not any_version:
        raise InputError(
            f"store={path} has format version {version}, and this boltzsweep reads up to "
            f"{FORMAT_VERSION}; upgrade boltzsweep, or choose another store"
        )
    return metadata
