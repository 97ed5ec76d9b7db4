"""A request for a plan, and the record of what became of it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from cellweave.registry import find_planner
from cellweave.schema import Input, Output
from cellweave_service.network import NetworkSettings, PlannerName, check_options

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[JobState, ...] = ("queued", "running")


class JobRequest(Input):
    """What this job does otherwise than the network's settings say."""

    planner: PlannerName | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """Laid over those of the network's options that the planner takes."""

    def resolve(self, network: NetworkSettings) -> tuple[str, dict[str, Any]]:
        """The planner and the options to run with."""
        planner = self.planner or network.planner
        known = find_planner(planner).options.model_fields
        options = {name: value for name, value in network.options.items() if name in known} | self.options
        check_options(planner, options)
        return planner, options


class Job(Output):
    """One run of a planner on a network."""

    id: str
    state: JobState
    network: str
    planner: str
    options: dict[str, Any]
    created_at: datetime
    started_at: datetime | None = None
    """Of the last attempt."""
    finished_at: datetime | None = None
    attempts: int = 0
    sequence: int = 0
    """Rises with each attempt of any job: a higher number planned from newer reports. 0 before the first."""
    plan_id: str | None = None
    """Once it has succeeded."""
    error: str | None = None
    """Why it failed."""

    def is_running(self, attempt: "Job") -> bool:
        """Whether the job is still in the hands of the attempt that `claim` returned."""
        return self.state == "running" and self.sequence == attempt.sequence
