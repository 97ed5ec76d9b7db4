"""The formats of `bonding`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class BondingProblem(Input):
    pass


class BondingOptions(Options):
    pass


class BondingResult(Result):
    pass
