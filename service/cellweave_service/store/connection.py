"""Reaching the store, and checking that this release can use it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import redis
from redis.asyncio import BlockingConnectionPool, Redis

from cellweave import InputError
from cellweave_service.store.jobs import JobStore
from cellweave_service.store.keys import key
from cellweave_service.store.networks import NetworkStore
from cellweave_service.store.plans import PlanStore
from cellweave_service.store.replies import as_bytes
from cellweave_service.store.reports import ReportStore
from cellweave_service.store.tallies import TallyStore

STORE_FORMAT = 1
MAX_CONNECTIONS = 64
CONNECT_TIMEOUT_S = 3
REPLY_TIMEOUT_S = 10


class Store:
    def __init__(self, client: Redis) -> None:
        self._redis = client
        self.tallies = TallyStore(client)
        self.networks = NetworkStore(client)
        self.reports = ReportStore(client)
        self.plans = PlanStore(client)
        self.jobs = JobStore(client, self.tallies)

    async def ping(self) -> None:
        await self._redis.ping()


@asynccontextmanager
async def open_store(url: str) -> AsyncIterator[Store]:
    """Connections are made as they are needed, so the store may go away and come back."""
    pool = BlockingConnectionPool.from_url(
        url,
        max_connections=MAX_CONNECTIONS,
        timeout=REPLY_TIMEOUT_S,
        socket_connect_timeout=CONNECT_TIMEOUT_S,
        socket_timeout=REPLY_TIMEOUT_S,
    )
    async with Redis.from_pool(pool) as client:
        yield Store(client)


def check_store(url: str) -> None:
    """Mark an empty store with the format. Raise `InputError` if the store is out of reach or has another format."""
    try:
        client = redis.Redis.from_url(url, socket_connect_timeout=CONNECT_TIMEOUT_S, socket_timeout=CONNECT_TIMEOUT_S)
    except ValueError:
        raise InputError("--redis-url: should look like redis://HOST:PORT/DB, rediss://... or unix:///PATH") from None
    try:
        with client:
            client.set(key("format"), STORE_FORMAT, nx=True)
            found = as_bytes(client.get(key("format"))).decode(errors="replace")
    except (redis.RedisError, TypeError) as error:  # redis-py raises TypeError for an unknown option in the URL
        raise InputError(f"cannot use the store at {_without_secrets(url)}: {error}") from None
    if found != str(STORE_FORMAT):
        raise InputError(
            f"the store at {_without_secrets(url)} has format {found} and this release reads format {STORE_FORMAT}: "
            "upgrade Cellweave"
        )


def _without_secrets(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
