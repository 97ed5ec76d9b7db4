"""Carries job ids to workers, on Docket. An id may arrive twice; the job's record keeps that harmless."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import timedelta

from docket import Docket, Worker

from cellweave_service.store.keys import key

# A job goes to another worker when its own has been silent for this long.
LEASE = timedelta(seconds=5)
RECONNECT_DELAY = timedelta(seconds=1)
_TASK = "run_job"


class JobQueue:
    def __init__(self, docket: Docket) -> None:
        self._docket = docket
        docket.register(_consumed_elsewhere, names=[_TASK])

    async def offer(self, job_id: str) -> None:
        """Does nothing if the id is in the queue already, or with a worker."""
        await self._docket.add(_TASK, key=job_id)(job_id)

    async def consume(self, run: Callable[[str], Awaitable[None]]) -> None:
        """Run jobs one at a time. When cancelled, take no more and wait for the one in hand."""

        async def run_job(job_id: str) -> None:
            await run(job_id)

        self._docket.register(run_job, names=[_TASK])
        worker = Worker(self._docket, concurrency=1, redelivery_timeout=LEASE, reconnection_delay=RECONNECT_DELAY)
        async with worker:
            await worker.run_forever()

    async def worker_count(self) -> int:
        return len(await self._docket.workers())


@asynccontextmanager
async def open_queue(url: str) -> AsyncIterator[JobQueue]:
    async with Docket(name=key("queue"), url=url, execution_ttl=timedelta(0)) as docket:
        yield JobQueue(docket)


async def _consumed_elsewhere(job_id: str) -> None:
    """Docket only queues a task that it knows. `consume` puts the real one in its place."""
    raise RuntimeError("this process does not run jobs")
