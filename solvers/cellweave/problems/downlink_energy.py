"""The formats of `downlink-energy`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class DownlinkEnergyProblem(Input):
    pass


class DownlinkEnergyOptions(Options):
    pass


class DownlinkEnergyResult(Result):
    pass
