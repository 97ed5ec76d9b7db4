"""The formats of `buffers`."""

from cellweave.problems.result import Result
from cellweave.schema import Input, Options


class BuffersProblem(Input):
    pass


class BuffersOptions(Options):
    pass


class BuffersResult(Result):
    pass
