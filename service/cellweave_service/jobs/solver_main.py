"""The solver process: load the kernels once, then answer tasks on the socket that the worker passed down."""

import logging
import pickle
import socket
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from cellweave import InputError, Progress, solve
from cellweave.registry import DEFAULT_PLANNER, find_planner
from cellweave.run import collector_paused
from cellweave.schema import parse
from cellweave_service.jobs.job import JobProgress
from cellweave_service.jobs.packing import pack, unpack
from cellweave_service.jobs.published import PlanOrigin, encode_plan, whole_document
from cellweave_service.jobs.task import LENGTH, Failed, LiveReports, Ready, Solved, Task, frame
from cellweave_service.measurements.assemble import snapshot_from_stored
from cellweave_service.runtime.logs import configure_logging

logger = logging.getLogger(__name__)

# Each note costs a write to the store.
PROGRESS_SPACING_S = 0.25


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
            task = pickle.loads(incoming.read(*LENGTH.unpack(header)))
            channel.sendall(frame(_answer(task, _progress_sender(channel))))


def _progress_sender(channel: socket.socket) -> Callable[[Progress], None]:
    next_s = 0.0

    def send(progress: Progress) -> None:
        nonlocal next_s
        if progress.elapsed_s >= next_s:
            next_s = progress.elapsed_s + PROGRESS_SPACING_S
            channel.sendall(frame(JobProgress(stage=progress.stage, fraction=round(progress.fraction, 3))))

    return send


def _answer(task: Task, on_progress: Callable[[Progress], None]) -> Solved | Failed:
    try:
        with collector_paused():
            return _solve(task, on_progress)
    except InputError as error:
        return Failed(str(error))
    except Exception as error:
        logger.exception("job %s raised an error", task.job.id)
        return Failed(f"the planner raised {type(error).__name__}: {error}")


def _solve(task: Task, on_progress: Callable[[Progress], None]) -> Solved:
    job, source, warm_start = task.job, task.source, task.warm_start
    planner = find_planner(job.planner)
    problem: BaseModel
    if isinstance(source, LiveReports):
        problem = snapshot_from_stored(source.settings, source.stored)
    else:
        problem = parse(planner.problem, from_json(unpack(source)), "problem")
    options = parse(planner.options, job.options, f"options of {job.planner}")
    previous = planner.result.model_validate(from_json(unpack(warm_start.document))) if warm_start else None
    planner.load()
    started_s = time.perf_counter()
    result = solve(problem, job.planner, options, warm_start=previous, on_progress=on_progress)
    solve_s = time.perf_counter() - started_s
    origin = PlanOrigin(
        id=job.id,
        network=job.network,
        job_id=job.id,
        created_at=datetime.now(UTC),
        warm_start_id=warm_start.plan_id if warm_start else None,
        options=options.model_dump(mode="json"),
        input=source.ages if isinstance(source, LiveReports) else None,
    )
    document = whole_document(origin, result)
    if job.dry_run:
        return Solved(pack(to_json(document)), solve_s)
    return Solved(encode_plan(document, job.planner, problem, warm_start.document if warm_start else None), solve_s)


if __name__ == "__main__":
    main(int(sys.argv[1]))
