"""What a worker and its solver process say to each other: pickles, each after its length."""

import pickle
import struct
from dataclasses import dataclass

from cellweave_service.jobs.job import Job
from cellweave_service.network import NetworkSettings
from cellweave_service.store.plans import EncodedPlan, WarmStart

LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Task:
    """All that a solve needs: the solver never talks to the store."""

    job: Job
    network: NetworkSettings
    reports: list[bytes]
    warm_start: WarmStart | None


@dataclass(frozen=True)
class Ready:
    """The solver's first message: the kernels are loaded."""


@dataclass(frozen=True)
class Solved:
    plan: EncodedPlan
    solve_s: float


@dataclass(frozen=True)
class Failed:
    error: str


def frame(message: Task | Ready | Solved | Failed) -> bytes:
    body = pickle.dumps(message)
    return LENGTH.pack(len(body)) + body
