"""The options of a comparison. Kept apart so that listing them loads no kernel."""

from typing import Annotated

from pydantic import Field

from cellweave.plan import Association
from cellweave.schema import Input, Number

MAX_LOADS = 100


class ComparisonOptions(Input):
    """Which planners to set side by side, at which loads."""

    planner: list[str] = Field(default=["strongest-ap", "full-reuse", "joint"], min_length=1)
    """A planner that reads snapshots. Ratios are to the first."""
    load: list[Annotated[Number, Field(ge=1e-9, le=1e12)]] = Field(default=[], max_length=MAX_LOADS)
    """Packets a second for the mean user; all demands scale alike. Default: loads that span the capacities."""
    association: Association = "single"
    """Whether a user is served by one AP or by several."""
    packets: Annotated[int, Field(strict=True, ge=1000, le=10**10)] = 200_000
    """How many packets to simulate for each plan."""
    simulate: bool = True
    """Whether to simulate each plan as well as predict its delay."""
    time_limit_s: Annotated[Number, Field(gt=0)] | None = None
    """The time limit of each plan."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """For the planners and the simulator."""
