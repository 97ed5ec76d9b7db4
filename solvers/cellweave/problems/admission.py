"""The formats of `admission`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class AdmissionProblem(Input):
    pass


class AdmissionOptions(Options):
    pass


class AdmissionResult(Result):
    pass
