"""The formats of `uplink-energy`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class UplinkEnergyProblem(Input):
    pass


class UplinkEnergyOptions(Options):
    pass


class UplinkEnergyResult(Result):
    pass
