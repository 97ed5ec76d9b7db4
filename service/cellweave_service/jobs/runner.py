"""Take one job from its claim to its end."""

import asyncio
import logging
from contextlib import suppress

from redis.asyncio.client import Pipeline
from redis.exceptions import RedisError

from cellweave_service.errors import NotFoundError
from cellweave_service.jobs.job import Job
from cellweave_service.jobs.solver import Solver, SolverDiedError
from cellweave_service.jobs.task import Failed, Solved, Task
from cellweave_service.metrics.catalog import SOLVE
from cellweave_service.settings import Settings
from cellweave_service.store.connection import Store

logger = logging.getLogger(__name__)

# A job that brings down its solver or its worker must not go round for ever.
MAX_ATTEMPTS = 3
CANCEL_CHECK_S = 0.1


class JobRunner:
    def __init__(self, settings: Settings, store: Store, solver: Solver, stopping: asyncio.Event) -> None:
        self._settings = settings
        self._store = store
        self._solver = solver
        self._stopping = stopping

    async def run(self, job_id: str) -> None:
        """Safe to call for a job that has ended or expired, or that a worker thought dead still holds."""
        with suppress(NotFoundError):
            while not self._stopping.is_set() and (job := await self._store.jobs.claim(job_id)):
                if job.attempts > MAX_ATTEMPTS:
                    error = f"its solver or worker died in each of {MAX_ATTEMPTS} attempts; it may be out of memory"
                    logger.warning("job %s failed: %s", job.id, error)
                    await self._store.jobs.fail(job, error, tried=False)
                    return
                try:
                    await self._attempt(job)
                    return
                except SolverDiedError:
                    logger.warning("the solver died in attempt %d of job %s", job.attempts, job.id)

    async def _attempt(self, job: Job) -> None:
        match await self._solve_while_wanted(job):
            case Solved() as solved:
                await self._publish(job, solved)
            case Failed(error):
                logger.warning("job %s failed: %s", job.id, error)
                await self._store.jobs.fail(job, error)
            case None:
                await self._store.jobs.release(job)

    async def _solve_while_wanted(self, job: Job) -> Solved | Failed | None:
        """None if the job was cancelled or taken over, or this worker is stopping."""
        solving = asyncio.create_task(self._solve(job))
        try:
            while True:
                await asyncio.wait([solving], timeout=CANCEL_CHECK_S)
                if solving.done():
                    return solving.result()
                if self._stopping.is_set() or not await self._still_wanted(job):
                    return None
        finally:
            solving.cancel()
            await asyncio.wait([solving])

    async def _still_wanted(self, job: Job) -> bool:
        try:
            return (await self._store.jobs.get(job.id)).is_running(job)
        except RedisError:
            return True  # The store may be back by the time that the plan is done.

    async def _solve(self, job: Job) -> Solved | Failed:
        task = Task(
            job,
            await self._store.networks.get(job.network),
            await self._store.reports.stored(job.network),
            await self._store.plans.warm_start(job.network, job.planner),
        )
        await self._solver.ready()
        try:
            async with asyncio.timeout(self._settings.job_timeout_s):
                return await self._solver.solve(task)
        except TimeoutError:
            return Failed(f"the solve was stopped after {self._settings.job_timeout_s:g} s, the job timeout")

    async def _publish(self, job: Job, solved: Solved) -> None:
        def stage(pipeline: Pipeline) -> None:
            self._store.plans.stage(pipeline, job.network, solved.plan, job.sequence, self._settings.kept_plans)
            self._store.tallies.stage(pipeline, SOLVE.observation(solved.solve_s, job.planner))

        if await self._store.jobs.succeed(job, solved.plan.id, stage):
            logger.info("job %s: %s planned network %r in %.3f s", job.id, job.planner, job.network, solved.solve_s)
