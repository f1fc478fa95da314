import gc
import weakref

import pytest

from boltzsweep.pipeline.commands.imports import quick_imports


class Cycle:
    def __init__(self):
        self.itself = self


def test_the_collector_comes_back_and_still_finds_what_was_made_meanwhile():
    with pytest.raises(ImportError), quick_imports():  # noqa: PT012
        assert not gc.isenabled()
        garbage = weakref.ref(Cycle())
        raise ImportError
    assert gc.isenabled()
    gc.collect()
    assert garbage() is None
