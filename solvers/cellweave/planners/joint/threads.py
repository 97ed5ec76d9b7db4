"""Use threads only while they help.

Threads meet twice a step. On a busy machine each meeting can cost a scheduler time slice, and one thread is then many
times faster. The result is the same either way, so the choice is made by the clock.
"""

import threading
import time
from collections.abc import Callable

import numba

LEAST_LINKS_A_THREAD = 3000
# Threads are given up once they have taken this much longer than PATIENCE times one thread's time.
PATIENCE, MOST_LOST_S = 1.25, 0.01
# Numba's fallback thread pool aborts the process if two callers enter it at once.
_POOL = threading.Lock()


class Threads:
    def __init__(self, link_count: int) -> None:
        self.count = max(1, min(numba.get_num_threads(), link_count // LEAST_LINKS_A_THREAD))
        self._alone_s: float | None = None
        self._lost_s = 0.0

    def run(self, call: Callable[[], None], work: float) -> None:
        """Make a call to a threaded kernel. The first is made alone, to learn what a unit of `work` costs."""
        with _POOL:
            before = numba.get_num_threads()
            numba.set_num_threads(1 if self._alone_s is None else self.count)
            started_s = time.perf_counter()
            try:
                call()
            finally:
                numba.set_num_threads(before)
            took_s = time.perf_counter() - started_s
        if self._alone_s is None:
            self._alone_s = took_s / work
        elif self.count > 1:
            self._lost_s += took_s - PATIENCE * self._alone_s * work
        if self._lost_s > MOST_LOST_S:
            self.count = 1
