"""The formats of `opportunistic`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class OpportunisticProblem(Input):
    pass


class OpportunisticOptions(Options):
    pass


class OpportunisticResult(Result):
    pass
