"""One writer a store. The kernel drops the lock of a dead process, so none ever goes stale."""

import fcntl
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from boltzsweep.pipeline.errors import InputError

log = logging.getLogger("boltzsweep")


def beside(store: Path, purpose: str) -> Path:
    """A hidden path next to the store, which stays put while the store itself is replaced."""
    store = store.resolve()
    return store.with_name(f".{store.name}.boltzsweep-{purpose}")


@contextmanager
def exclusive(store: Path) -> Iterator[None]:
    """Hold the store's lock. Neither the lock file nor folders made for it outlive their use."""
    path = beside(store, "lock")
    with ExitStack() as cleanup:
        try:
            for folder in reversed([parent for parent in path.parents if not parent.exists()]):
                folder.mkdir(exist_ok=True)
                cleanup.callback(_remove_if_empty, folder)
            cleanup.enter_context(_acquire(store, path))
        except OSError as error:
            raise InputError(f"store={store} cannot be written: {error.strerror}") from None
        cleanup.callback(path.unlink, missing_ok=True)
        yield


def _acquire(store: Path, path: Path) -> TextIO:
    while True:
        file = path.open("a+", errors="replace")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with file:
                file.seek(0)
                holder = file.read(200) or "another process"
            raise InputError(
                f"store={store} is in use by {holder}; wait for it, or choose another store"
            ) from None
        except OSError as error:
            log.warning("cannot lock %s (%s): start no second run on it", store, error.strerror)
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                with suppress(OSError):  # A full disk is reported by the first write that matters.
                    file.truncate(0)
                    os.write(
                        file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode()
                    )
                return file
        file.close()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
