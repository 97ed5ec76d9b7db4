"""A child process that does not outlive its parent, however the parent ends."""

import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

# The parent holds the other end of this shell's input, and the kernel closes it even on kill -9. Unlike a thread in
# the child, this works for a program that is not ours or is deep in native code; unlike prctl, it works on macOS.
_TETHER = 'read -r _; kill -s "$1" "$2" 2>/dev/null'


class Child:
    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str] | None = None,
        descriptors: Sequence[int] = (),
        when_orphaned: signal.Signals = signal.SIGTERM,
    ) -> None:
        # In sessions of their own, so that Ctrl-C reaches only the parent, which stops its children in order.
        self._process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, pass_fds=descriptors, start_new_session=True
        )
        self._tether = subprocess.Popen(
            ["/bin/sh", "-c", _TETHER, "tether", when_orphaned.name.removeprefix("SIG"), str(self._process.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self._asked_to_stop = False

    def exit_code(self) -> int | None:
        """None while it runs; minus the signal's number if one killed it."""
        code = self._process.poll()
        if code is not None:
            self._untether()
        return code

    def ask_to_stop(self) -> None:
        if not self._asked_to_stop:
            self._asked_to_stop = True
            self._process.terminate()

    def stop(self, grace_s: float) -> None:
        """Ask it to stop, and kill it if it has not done so in time."""
        self.ask_to_stop()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_s)
        self._process.kill()
        self._process.wait()
        self._untether()

    def _untether(self) -> None:
        """The child's id is free for reuse now, so the tether must never fire."""
        self._tether.kill()
        self._tether.wait()
        assert self._tether.stdin is not None
        self._tether.stdin.close()


def python_module(module: str, *arguments: str) -> list[str]:
    """A fresh interpreter, since a fork after OpenMP has run kills the child. -P keeps stray files off its path."""
    return [sys.executable, "-P", "-m", module, *arguments]
