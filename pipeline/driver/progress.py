"""Progress: a bar with the time left on a terminal, and plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

log = logging.getLogger("boltzsweep")

Update = Callable[[int, float], None]
"""Takes the cells finished so far, and the estimated core-seconds that are left."""

_FIRST_LINE, _LONGEST_SILENCE = 5.0, 300.0


@contextmanager
def progress(cells: int, seconds: float) -> Iterator[Update]:
    """The share done is counted in estimated cost, since cells can differ a millionfold."""
    if not sys.stderr.isatty():
        yield _lines(cells, seconds)
        return
    layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}, {remaining} left]"
    with (
        tqdm(
            total=1.0, bar_format=layout, leave=False, smoothing=0, miniters=0, dynamic_ncols=True
        ) as bar,
        logging_redirect_tqdm([log]),
    ):

        def update(finished: int, seconds_left: float) -> None:
            bar.set_description_str(f"{finished:,}/{cells:,} cells", refresh=False)
            bar.update(_share(seconds_left, seconds) - bar.n)

        yield update


def _share(seconds_left: float, seconds: float) -> float:
    return min(max(1 - seconds_left / seconds, 0), 0.999)


def _lines(cells: int, seconds: float) -> Update:
    start, due = time.monotonic(), _FIRST_LINE

    def update(finished: int, seconds_left: float) -> None:
        nonlocal due
        elapsed, share = time.monotonic() - start, _share(seconds_left, seconds)
        if elapsed >= due:
            due = elapsed + min(max(elapsed / 4, _FIRST_LINE), _LONGEST_SILENCE)
            left = f", about {duration(elapsed * (1 - share) / share)} left" if share else ""
            done = f"{finished:,}/{cells:,} cells, {share:.0%} of the work"
            log.info(f"{done}, in {duration(elapsed)}{left}")

    return update


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"
