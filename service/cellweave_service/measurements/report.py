"""The report format: what one AP says about itself and its users."""

from collections import defaultdict
from typing import Annotated, Self

from pydantic import BaseModel, Field, RootModel, model_validator

from cellweave.schema import Id, Input, PositionM, TransmitDbm, require_unique
from cellweave.snapshot import MAX_APS, Snapshot, User

MAX_USERS_IN_REPORT = 100_000


class Report(Input):
    """One AP and the users that it serves now. It replaces that AP's last report."""

    ap: Id
    max_power_dbm: TransmitDbm
    reference_power_dbm: TransmitDbm | None = None
    """The power of the signal that users measure from this AP. `max_power_dbm` if left out."""
    x_m: PositionM | None = None
    y_m: PositionM | None = None
    users: Annotated[list[User], Field(max_length=MAX_USERS_IN_REPORT)]

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        require_unique((user.id for user in self.users), "users")
        return self


class ReportBatch(RootModel[Annotated[list[Report], Field(max_length=MAX_APS)]]):
    """Several reports, oldest first."""


class ReceivedReport(BaseModel):
    """A report as the store keeps it."""

    sequence: int
    """Rises with each report that the network takes."""
    received_s: float
    """Unix time by the store's clock."""
    report: Report


def reports_of(snapshot: Snapshot) -> list[Report]:
    """What the APs of a snapshot would report. A user with no `serving_ap` is listed by its strongest AP."""
    users: dict[str, list[User]] = defaultdict(list)
    for user in snapshot.users:
        strongest = max(user.rx_dbm, key=user.rx_dbm.__getitem__, default=snapshot.aps[0].id)
        users[user.serving_ap or strongest].append(user)
    return [
        Report(ap=ap.id, max_power_dbm=ap.max_power_dbm, x_m=ap.x_m, y_m=ap.y_m, users=users[ap.id])
        for ap in snapshot.aps
    ]
