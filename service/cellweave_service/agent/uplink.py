"""The agent's talk with the controller. It has threads of its own, so an outage never holds up the radio."""

import random
import threading
from collections import deque
from http import HTTPStatus
from typing import Any

from cellweave_service.agent.apply import Verdict
from cellweave_service.agent.errors import Health
from cellweave_service.client import Agent, ApiError, ClientError, Part

# The controller keeps no more rollouts than this.
KEPT_VERDICTS = 12
_FINAL_REFUSALS = (HTTPStatus.NOT_FOUND, HTTPStatus.UNPROCESSABLE_ENTITY)


class Uplink:
    def __init__(self, client: Agent, stop: threading.Event, pause_s: float) -> None:
        self.part: Part | None = None
        """The newest that has come."""
        self._client = client
        self._stop = stop
        self._pause_s = pause_s
        self._reports: deque[dict[str, Any]] = deque(maxlen=1)
        self._verdicts: deque[tuple[str, Verdict]] = deque(maxlen=KEPT_VERDICTS)
        self._unsent: deque[tuple[str, Verdict]] = deque(maxlen=KEPT_VERDICTS)
        self._due = threading.Event()
        self._reporting = Health("reporting")
        self._acknowledging = Health("acknowledging")

    def report(self, report: dict[str, Any]) -> None:
        """One that cannot be sent is dropped: the next is more use."""
        self._reports.append(report)
        self._due.set()

    def acknowledge(self, plan_id: str, verdict: Verdict) -> None:
        """Kept until the controller has it."""
        self._verdicts.append((plan_id, verdict))
        self._due.set()

    def fetch_forever(self) -> None:
        health = Health("fetching the plan")
        while not self._stop.is_set():
            try:
                self.part = self._client.wait_for_part() or self.part
                health.worked()
            except ClientError as error:
                health.failed(error)
                self._back_off(error)

    def send_forever(self) -> None:
        while not self._stop.is_set():
            self._due.wait(self._pause_s)
            self._due.clear()
            self._send_report()
            self._send_verdicts()

    def _send_report(self) -> None:
        if not self._reports:
            return
        try:
            receipt = self._client.report(**self._reports.pop())
        except ClientError as error:
            self._reporting.failed(error)
            self._back_off(error)
        else:
            if receipt.refusals:
                self._reporting.failed(receipt.refusals[0].detail)
            else:
                self._reporting.worked()

    def _send_verdicts(self) -> None:
        while self._verdicts:
            self._unsent.append(self._verdicts.popleft())
        while self._unsent:
            plan_id, verdict = self._unsent[0]
            try:
                self._client.acknowledge(plan_id, *verdict)
                self._acknowledging.worked()
            except ClientError as error:
                self._acknowledging.failed(error)
                if not (isinstance(error, ApiError) and error.status in _FINAL_REFUSALS):
                    return
            self._unsent.popleft()

    def _back_off(self, error: ClientError) -> None:
        asked_s = error.retry_after_s if isinstance(error, ApiError) else None
        self._stop.wait(min(asked_s or 0, 120) + random.uniform(0.5, 1) * self._pause_s)
