"""Jobs and their changes of state. This record is the truth: the queue only says which job to look at next."""

import uuid
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.exceptions import WatchError

from cellweave_service.errors import NotFoundError
from cellweave_service.jobs.job import UNFINISHED, Job, JobState
from cellweave_service.metrics.catalog import JOBS, QUEUE_WAIT
from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes
from cellweave_service.store.tallies import TallyStore

FINISHED_JOB_LIFE = timedelta(days=1)

# Given the job, the store's time and the open transaction: the job as it should become, or None to leave it.
Change = Callable[[Job, datetime, Pipeline], Job | None]


class JobStore:
    """Owns `job:ID`, `jobs:sequence`, and `jobs:queued` and `jobs:running`, which hold ids by age."""

    def __init__(self, client: Redis, tallies: TallyStore) -> None:
        self._redis = client
        self._tallies = tallies

    async def create(self, network: str, planner: str, options: dict[str, Any]) -> Job:
        now = await _now(self._redis)
        job = Job(
            id=uuid.uuid4().hex, state="queued", network=network, planner=planner, options=options, created_at=now
        )
        async with self._redis.pipeline() as pipeline:
            _stage(pipeline, job)
            await pipeline.execute()
        return job

    async def get(self, job_id: str) -> Job:
        return await _read(self._redis, job_id)

    async def count(self, state: JobState) -> int:
        """Of an unfinished state."""
        return await self._redis.zcard(key("jobs", state))

    async def oldest(self, state: JobState, limit: int) -> list[str]:
        """The ids of jobs in an unfinished state."""
        return [as_bytes(job_id).decode() for job_id in await self._redis.zrange(key("jobs", state), 0, limit - 1)]

    async def claim(self, job_id: str) -> Job | None:
        """Begin an attempt, and void any earlier one. None if the job has ended."""
        sequence = await self._redis.incr(key("jobs", "sequence"))

        def change(job: Job, now: datetime, pipeline: Pipeline) -> Job:
            if job.started_at is None:
                wait_s = max((now - job.created_at).total_seconds(), 0)
                self._tallies.stage(pipeline, QUEUE_WAIT.observation(wait_s))
            update = {"state": "running", "started_at": now, "attempts": job.attempts + 1, "sequence": sequence}
            return job.model_copy(update=update)

        return await self._change(job_id, change)

    async def release(self, attempt: Job) -> None:
        """Hand a job back without counting the attempt."""

        def change(job: Job, now: datetime, pipeline: Pipeline) -> Job | None:
            update = {"state": "queued", "attempts": job.attempts - 1}
            return job.model_copy(update=update) if job.is_running(attempt) else None

        await self._change(attempt.id, change)

    async def succeed(self, attempt: Job, plan_id: str, stage_result: Callable[[Pipeline], None]) -> bool:
        """End a job and write its result in one transaction, unless it was cancelled or taken over."""

        def change(job: Job, now: datetime, pipeline: Pipeline) -> Job | None:
            if not job.is_running(attempt):
                return None
            stage_result(pipeline)
            return job.model_copy(update={"state": "succeeded", "finished_at": now, "plan_id": plan_id})

        return await self._change(attempt.id, change) is not None

    async def fail(self, attempt: Job, error: str, *, tried: bool = True) -> None:
        """End a job, unless it was cancelled or taken over. An attempt that was not `tried` does not count."""

        def change(job: Job, now: datetime, pipeline: Pipeline) -> Job | None:
            update = {"state": "failed", "finished_at": now, "error": error, "attempts": job.attempts - (not tried)}
            return job.model_copy(update=update) if job.is_running(attempt) else None

        await self._change(attempt.id, change)

    async def cancel(self, job_id: str) -> Job:
        """A job that has ended stays as it is."""

        def change(job: Job, now: datetime, pipeline: Pipeline) -> Job:
            return job.model_copy(update={"state": "cancelled", "finished_at": now})

        return await self._change(job_id, change) or await self.get(job_id)

    async def _change(self, job_id: str, change: Change) -> Job | None:
        """Change an unfinished job atomically, and return it if it changed."""
        async with self._redis.pipeline() as pipeline:
            while True:
                await pipeline.watch(key("job", job_id))
                job, now = await _read(pipeline, job_id), await _now(pipeline)
                pipeline.multi()  # type: ignore[no-untyped-call]
                changed = change(job, now, pipeline) if job.state in UNFINISHED else None
                if changed is None:
                    return None
                pipeline.zrem(key("jobs", job.state), job_id)
                _stage(pipeline, changed)
                if changed.state not in UNFINISHED:
                    self._tallies.stage(pipeline, {JOBS.series(changed.planner, changed.state): 1})
                try:
                    await pipeline.execute()
                except WatchError:
                    continue
                return changed


def _stage(pipeline: Pipeline, job: Job) -> None:
    unfinished = job.state in UNFINISHED
    pipeline.set(key("job", job.id), job.model_dump_json(), ex=None if unfinished else FINISHED_JOB_LIFE)
    if unfinished:
        pipeline.zadd(key("jobs", job.state), {job.id: job.created_at.timestamp()})


async def _read(client: Redis, job_id: str) -> Job:
    stored = await client.get(key("job", job_id))
    if stored is None:
        raise NotFoundError(f"there is no job {job_id!r}")
    return Job.model_validate_json(stored)


async def _now(client: Redis) -> datetime:
    """The store's clock is the one that all hosts share."""
    seconds, microseconds = await client.time()
    return datetime.fromtimestamp(seconds, UTC).replace(microsecond=microseconds)
