"""The formats of `mesh`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class MeshProblem(Input):
    pass


class MeshOptions(Options):
    pass


class MeshResult(Result):
    pass
