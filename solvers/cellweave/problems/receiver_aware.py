"""The formats of `receiver-aware`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class ReceiverAwareProblem(Input):
    pass


class ReceiverAwareOptions(Options):
    pass


class ReceiverAwareResult(Result):
    pass
