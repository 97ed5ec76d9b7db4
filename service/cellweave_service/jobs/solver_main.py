"""The solver process: load the kernels once, then answer tasks on the socket that the worker passed down."""

import logging
import pickle
import socket
import sys
import time

from pydantic_core import from_json

from cellweave import InputError, solve
from cellweave.registry import DEFAULT_PLANNER, find_planner
from cellweave_service.jobs.published import encode_plan
from cellweave_service.jobs.task import LENGTH, Failed, Ready, Solved, Task, frame
from cellweave_service.measurements.assemble import snapshot_from_stored
from cellweave_service.runtime.logs import configure_logging

logger = logging.getLogger(__name__)


def main(descriptor: int) -> None:
    configure_logging("solver", "warning")
    try:
        find_planner(DEFAULT_PLANNER).load()
    except Exception:
        # Carry on: a job that fails with the cause tells the operator more than a queue that never moves.
        logger.exception("could not load the planner %s", DEFAULT_PLANNER)
    with socket.socket(fileno=descriptor) as channel, channel.makefile("rb") as incoming:
        channel.sendall(frame(Ready()))
        while header := incoming.read(LENGTH.size):
            channel.sendall(frame(_answer(pickle.loads(incoming.read(*LENGTH.unpack(header))))))


def _answer(task: Task) -> Solved | Failed:
    try:
        return _solve(task)
    except InputError as error:
        return Failed(str(error))
    except Exception as error:
        logger.exception("job %s raised an error", task.job.id)
        return Failed(f"the planner raised {type(error).__name__}: {error}")


def _solve(task: Task) -> Solved:
    job, warm_start = task.job, task.warm_start
    planner = find_planner(job.planner)
    snapshot = snapshot_from_stored(task.network, task.reports)
    previous = planner.result.model_validate(from_json(warm_start.document)) if warm_start else None
    planner.load()
    started_s = time.perf_counter()
    result = solve(snapshot, job.planner, job.options, warm_start=previous)
    solve_s = time.perf_counter() - started_s
    return Solved(encode_plan(result, job, warm_start.plan_id if warm_start else None), solve_s)


if __name__ == "__main__":
    main(int(sys.argv[1]))
