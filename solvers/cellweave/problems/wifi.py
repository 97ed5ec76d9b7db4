"""The options and result of `wifi`. Its problem is a snapshot whose APs report `wifi`."""

from typing import Literal

from pydantic import Field

from cellweave.problems.bonding_wifi import WifiBondingOptions, WifiChannelChoice
from cellweave.problems.result import Result
from cellweave.schema import Id, Number, Output
from cellweave.wifi import WifiBand


class WifiOptions(WifiBondingOptions):
    """For `wifi`."""


class WifiSteer(Output):
    """A station that this radio serves now and should ask to move."""

    user: Id
    ap: Id
    bssids: list[str]
    """The target radio's, as it reported them."""
    band: WifiBand
    channel: int
    """The target's primary channel under this plan."""
    width_mhz: int
    center_channel: int


class WifiPart(WifiChannelChoice):
    """All that one radio is to do."""

    power_dbm: Number | None = None
    """Its one transmit power. Null leaves it as it is."""
    users: list[Id] = Field(default_factory=list)
    steers: list[WifiSteer] = Field(default_factory=list)


class WifiResult(Result):
    """Channels, one power for each AP, and association."""

    format: Literal["cellweave.wifi-result/1"] = "cellweave.wifi-result/1"
    aps: list[WifiPart]
