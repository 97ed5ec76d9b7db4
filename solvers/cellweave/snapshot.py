"""The snapshot format: the state of a network at one moment."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cellweave.schema import (
    Id,
    Input,
    NoiseDbm,
    Number,
    PositionM,
    RateBps,
    ReceivedDbm,
    TransmitDbm,
    require_unique,
    suggest,
)

MAX_APS = 100_000
MAX_USERS = 1_000_000

PacketBits = Annotated[Number, Field(ge=1, le=1e12)]


def thermal_noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    """A receiver's own noise over a band: -174 dBm/Hz at room temperature, plus its noise figure."""
    return -174 + 10 * math.log10(bandwidth_hz) + noise_figure_db


class Band(Input):
    """A stretch of spectrum that all APs may use."""

    id: Id
    bandwidth_hz: Annotated[Number, Field(ge=1, le=1e12)]
    efficiency: Annotated[Number, Field(ge=1e-3, le=1)] = 1
    """The fraction of the Shannon rate that the radios reach."""
    max_sinr_db: Annotated[Number, Field(ge=-20, le=100)] = 30
    """A higher SINR than this adds no rate."""


Bands = Annotated[list[Band], Field(min_length=1, max_length=1)]


class Ap(Input):
    """An access point."""

    id: Id
    max_power_dbm: TransmitDbm
    """Its power when it sends at peak density over the whole band."""
    x_m: PositionM | None = None
    y_m: PositionM | None = None
    power_budget_dbm: TransmitDbm | None = None
    """The most that it may send in total, if that is less than `max_power_dbm`."""
    maintenance_power_w: Annotated[Number, Field(ge=0, le=1e6)] | None = None
    """What it draws whenever it sends at all. An AP that is silent on every segment sleeps, and draws nothing."""


class User(Input):
    """A device with downlink traffic."""

    id: Id
    demand_bps: RateBps
    noise_dbm: NoiseDbm
    """Thermal noise over the whole band, plus every source not listed in `rx_dbm`."""
    rx_dbm: dict[Id, ReceivedDbm]
    """By AP id: what the user receives over the whole band from that AP at full power."""
    x_m: PositionM | None = None
    y_m: PositionM | None = None
    serving_ap: Id | None = None
    """The AP that serves the user now."""


class Snapshot(Input):
    """The state of a network: its spectrum, its APs, and what each user hears and asks for."""

    format: Literal["cellweave.snapshot/1"] = "cellweave.snapshot/1"
    packet_bits: PacketBits
    """The mean packet length."""
    bands: Bands
    aps: Annotated[list[Ap], Field(max_length=MAX_APS, fail_fast=True)]
    users: Annotated[list[User], Field(max_length=MAX_USERS, fail_fast=True)]

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        require_unique((ap.id for ap in self.aps), "aps")
        require_unique((user.id for user in self.users), "users")
        max_power_dbm = {ap.id: ap.max_power_dbm for ap in self.aps}
        for index, user in enumerate(self.users):
            if fault := _reference_fault(user, max_power_dbm):
                raise ValueError(f"users[{index}] ({user.id!r}).{fault}")
        return self


def _reference_fault(user: User, max_power_dbm: dict[str, float]) -> str | None:
    for ap, dbm in user.rx_dbm.items():
        if ap not in max_power_dbm:
            return f"rx_dbm: unknown AP {ap!r}{suggest(ap, max_power_dbm)}"
        if dbm > max_power_dbm[ap]:
            return f"rx_dbm: {dbm:g} dBm from {ap!r} is more than the {max_power_dbm[ap]:g} dBm that it sends"
    if user.serving_ap is not None and user.serving_ap not in max_power_dbm:
        return f"serving_ap: unknown AP {user.serving_ap!r}{suggest(user.serving_ap, max_power_dbm)}"
    return None
