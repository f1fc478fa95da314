"""The short cuts that we take round Zarr give what Zarr itself would."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from boltzsweep.pipeline.store.layout import arrays
from boltzsweep.pipeline.store.variables import VARIABLES


@pytest.mark.parametrize("name", ["steps", "tv_bound", "status", "reason"])
def test_metadata_from_a_template_is_zarrs_own(name):
    variable = VARIABLES[name]
    node = arrays.array_node(("a", "b"), (5, 3), (2, 3), variable.dtype, variable.fill, {"x": 1})
    zarr.create_array(
        "array",
        shape=(5, 3),
        chunks=(2, 3),
        dtype=variable.dtype,
        fill_value=variable.fill,
        dimension_names=("a", "b"),
        attributes=node["attributes"],
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    assert node == json.loads(Path("array/zarr.json").read_text())


@pytest.mark.parametrize("texts", [["", "", ""], ["", "\0", ""], ["η", "", "four"]])
def test_text_reads_back_whether_or_not_it_is_all_empty(texts):
    node = arrays.write_whole(Path("array"), ("a",), np.array(texts, object))
    assert arrays.read_whole(Path("array"), node).tolist() == texts
    assert zarr.open_array("array")[:].tolist() == texts
