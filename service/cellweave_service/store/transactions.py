"""Read, decide and write as one step."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.exceptions import WatchError

Writes = Callable[[Pipeline], None]


async def transact(
    client: Redis, watched: Sequence[str], decide: Callable[[Pipeline, datetime], Awaitable[Writes | None]]
) -> None:
    """`decide` reads through the pipeline, and is given the store's time. It runs again if a watched key changes."""
    async with client.pipeline() as pipeline:
        while True:
            await pipeline.watch(*watched)
            seconds, microseconds = await pipeline.time()
            writes = await decide(pipeline, datetime.fromtimestamp(seconds, UTC).replace(microsecond=microseconds))
            if writes is None:
                return
            pipeline.multi()  # type: ignore[no-untyped-call]
            writes(pipeline)
            try:
                await pipeline.execute()
            except WatchError:
                continue
            return
