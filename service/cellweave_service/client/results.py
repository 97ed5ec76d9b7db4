"""What the controller answers.

These are not the service's own models: a client outlives the release that it came with. So states are plain text, and a
field that is not listed here is kept, as an attribute and in `model_extra`.
"""

import time
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr


class Result(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True)


class Refusal(Result):
    report: int
    ap: str | None = None
    user: int | None = None
    detail: str


class ReportReceipt(Result):
    accepted: int
    duplicates: int = 0
    refused: int = 0
    refused_users: int = 0
    placeholder_readings: int = 0
    impossible_readings: int = 0
    refusals: list[Refusal] = []


class Segment(Result):
    band: str
    start_hz: float
    width_hz: float


class Part(Result):
    """One AP's part of a plan. Its methods count from the controller's clock, so the AP's own may be wrong.

    A planner with a result of its own sends its own fields instead of `segments`, `power` and `shares`.
    """

    id: str
    plan_id: str
    planner: str | None = None
    activate_at: datetime
    expires_at: datetime
    segments: list[Segment] = []
    power: list[float] = []
    shares: dict[str, list[float]] = {}

    _controller_lead_s: float | None = PrivateAttr(None)
    """The controller's Unix time, less our monotonic clock."""

    def activates_in_s(self) -> float:
        """How long to sleep before applying it; 0 once that time has come."""
        return max(self.activate_at.timestamp() - self._controller_now_s(), 0)

    def expires_in_s(self) -> float:
        """0 once it has expired."""
        return max(self.expires_at.timestamp() - self._controller_now_s(), 0)

    def _controller_now_s(self) -> float:
        return time.time() if self._controller_lead_s is None else time.monotonic() + self._controller_lead_s


class AckReceipt(Result):
    recorded: bool
    in_force: bool


class Progress(Result):
    stage: str
    fraction: float


class Job(Result):
    id: str
    state: str
    network: str
    planner: str
    options: dict[str, Any]
    dry_run: bool = False
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    attempts: int = 0
    progress: Progress | None = None
    plan_id: str | None = None
    error: str | None = None


class PlanEntry(Result):
    """A plan without its allocation."""

    id: str
    network: str
    job_id: str
    created_at: datetime
    planner: str
    status: str | None = None
    summary: dict[str, Any] | None = None


class Rejection(Result):
    ap: str
    reason: str | None = None
    received_at: datetime


class Rollout(Result):
    plan_id: str
    in_force: bool
    published_at: datetime
    activate_at: datetime
    expires_at: datetime
    aps: int
    fetched: int
    applied: int
    rejected: int
    pending: int
    rejections: list[Rejection]
    unfetched_aps: list[str]
    unacknowledged_aps: list[str]


class Status(Result):
    publish: str
    paused: bool
    in_force: PlanEntry | None = None
    held: PlanEntry | None = None
    latest: PlanEntry | None = None
    rollback_plan_id: str | None = None
    planned_at: datetime | None = None


class AuditEntry(Result):
    id: int
    at: datetime
    action: str
    token_id: str
    token_name: str | None = None
    reason: str | None = None
    plan_id: str | None = None
    replaced_plan_id: str | None = None
    target: str | None = None
    forced: bool = False
    changes: dict[str, dict[str, Any]] | None = None


class Token(Result):
    id: str
    name: str | None = None
    role: str
    network: str | None = None
    ap: str | None = None
    created_at: datetime
    expires_at: datetime | None = None


class IssuedToken(Token):
    token: str = Field(repr=False)
    """Shown this once, and left out of `repr` so that it stays out of logs."""
