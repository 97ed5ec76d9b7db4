"""hostapd's control socket: a datagram for each command, reply and event."""

import re
import socket
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from cellweave_service.agent.errors import RadioError

MAX_DATAGRAM_BYTES = 65_536
MAX_EVENTS = 4096

_EVENT = re.compile(r"<\d+>")


class Control:
    """One attached connection to one BSS. Any fault closes it, so a late reply never answers the next command."""

    def __init__(self, path: Path, timeout_s: float = 3) -> None:
        self._path = path
        self._timeout_s = timeout_s
        self._events: deque[str] = deque(maxlen=MAX_EVENTS)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        try:
            self._socket.bind("")  # an abstract address leaves no file behind
            self._socket.connect(str(path))
        except OSError as error:
            raise self._broken(error) from error
        if self.ask("ATTACH") != "OK":
            raise self._broken("ATTACH was refused")

    def ask(self, command: str) -> str:
        deadline_s = time.monotonic() + self._timeout_s
        try:
            self._socket.settimeout(self._timeout_s)
            self._socket.send(command.encode("ascii"))
            while (left_s := deadline_s - time.monotonic()) > 0:
                self._socket.settimeout(left_s)
                if (reply := self._receive()) is not None:
                    return reply
        except OSError as error:
            raise self._broken(error) from error
        raise self._broken("timed out")

    def events(self) -> list[str]:
        """Those that have come since the last call, without their priority."""
        try:
            self._socket.setblocking(False)
            with suppress(BlockingIOError):
                for _ in range(MAX_EVENTS):
                    self._receive()
        except OSError as error:
            raise self._broken(error) from error
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        with suppress(OSError):
            self._socket.setblocking(False)
            self._socket.send(b"DETACH")
        self._socket.close()

    def _receive(self) -> str | None:
        """A reply, or None if it was an event."""
        text = self._socket.recv(MAX_DATAGRAM_BYTES).decode("ascii", "replace").removesuffix("\n")
        if priority := _EVENT.match(text):
            self._events.append(text[priority.end() :])
            return None
        return text

    def _broken(self, cause: object) -> RadioError:
        self.close()
        return RadioError(f"hostapd at {self._path}: {cause}")
