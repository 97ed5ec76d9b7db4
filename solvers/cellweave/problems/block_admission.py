"""The formats of `block-admission`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class BlockAdmissionProblem(Input):
    pass


class BlockAdmissionOptions(Options):
    pass


class BlockAdmissionResult(Result):
    pass
