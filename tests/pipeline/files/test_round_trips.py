"""Properties of the reader over every format: models come back, and damage is met calmly."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from boltzsweep.pipeline import InputError, load_model
from boltzsweep.pipeline.files import listings
from support import oracle
from support.writers import WRITERS, random_bqm

every_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)

INSERTED = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|#%\"'{}[]()-+.e01c\0\xff"),
    *(b"nan", b"1e999", b"-1", b"99999", b"9" * 19, b"\n0 0 0\n", b"null", "−η".encode()),
]


def load(content, format):
    Path("model").write_bytes(content)
    return load_model("model", format)


def mutated(content, random):
    data = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(data) + 1)
        end = at + random.integers(1, 12)
        match random.integers(6):
            case 0:
                del data[at:end]
            case 1:
                del data[at:]
            case 2:
                data[at:at] = data[random.integers(at + 1) : end]
            case 3:
                data[at : at + 1] = random.bytes(1)
            case replaces:
                data[at : at + replaces - 4] = INSERTED[random.integers(len(INSERTED))]
    return bytes(data)


def outcome(content, format):
    try:
        model = load(content, format)
    except InputError as error:
        return str(error)
    return model, model.labels, model.offset


@every_writer
def test_a_written_model_reads_back_with_its_labels_and_energies(write):
    random = np.random.default_rng(0)
    for turn in range(12):
        content, format, bqm = write(random_bqm(random))
        model = load(gzip.compress(content) if turn % 2 else content, format)
        assert set(model.labels) == set(bqm.variables)
        spins = oracle.all_spins(model.eta)
        values = spins if bqm.vartype.name == "SPIN" else (spins + 1) // 2
        theirs = bqm.energies((values, list(model.labels)))
        np.testing.assert_allclose(model.offset + model.energy(spins), theirs, atol=1e-12)


@every_writer
@pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_model_or_one_line(write, count):
    random = np.random.default_rng(count)
    content, format, _ = write(random_bqm(random))
    refusals = []
    for turn in range(count):
        damaged = mutated(content if turn % 10 else gzip.compress(content, mtime=0), random)
        if isinstance(result := outcome(damaged, format), str):
            refusals.append(result)
    assert refusals
    assert [r for r in refusals if "\n" in r or len(r) > 400 or not r.startswith("model")] == []


@pytest.mark.parametrize(
    "name", ["pandas_csv", "pandas_european", "numpy_list", "networkx_unweighted", "rudy"]
)
def test_numpys_reader_and_small_blocks_change_nothing(name, monkeypatch):
    """Beside reading the whole file cell by cell. Of two mistakes, either may be the one named."""
    random = np.random.default_rng(1)
    for turn in range(60):
        content, format, _ = WRITERS[name](random_bqm(random))
        content = mutated(content, random) if turn else content
        with monkeypatch.context() as patch:
            patch.setattr(listings._Reader, "read_plain", lambda *_: None)
            expected = outcome(content, format)
        assert outcome(content, format) == expected
        with monkeypatch.context() as patch:
            patch.setattr(listings, "_BLOCK_CHARACTERS", 20)
            found = outcome(content, format)
        assert found == expected or {type(found), type(expected)} == {str}
