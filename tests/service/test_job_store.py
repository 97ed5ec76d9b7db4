"""Orders of events that processes seldom produce on demand, played against the real store."""

import asyncio

import pytest
import redis

from cellweave import InputError
from cellweave_service.errors import ConflictError
from cellweave_service.measurements.report import Report
from cellweave_service.network import NetworkSettings
from cellweave_service.store import reports
from cellweave_service.store.connection import check_store, open_store
from cellweave_service.store.plans import EncodedPlan
from service.harness import SETTINGS, report


@pytest.fixture
def url(service):
    """A database that no worker reads."""
    url = f"{service.store_url}?db=1"
    yield url
    with redis.Redis.from_url(url) as client:
        client.flushdb()


def play(url, scene):
    async def run():
        async with open_store(url) as store:
            await scene(store)

    asyncio.run(run())


async def succeed(store, attempt):
    plan = EncodedPlan(attempt.id, "joint", attempt.id.encode(), b"{}", b"{}", {})
    return await store.jobs.succeed(attempt, plan.id, lambda p: store.plans.stage(p, "n", plan, attempt.sequence, 5))


def test_a_job_that_was_taken_over_ends_once(url):
    async def scene(store):
        job = await store.jobs.create("n", "joint", {})
        first, second = await store.jobs.claim(job.id), await store.jobs.claim(job.id)
        await store.jobs.fail(first, "too late")
        await store.jobs.release(first)
        assert not await succeed(store, first)
        assert sorted(await asyncio.gather(succeed(store, second), succeed(store, second))) == [False, True]
        assert await store.jobs.claim(job.id) is None
        assert (await store.tallies.totals())["cellweave_jobs_total|joint|succeeded"] == 1

    play(url, scene)


def test_a_slow_old_job_does_not_replace_a_newer_plan(url):
    async def scene(store):
        old, new = [await store.jobs.claim((await store.jobs.create("n", "joint", {})).id) for _ in range(2)]
        assert await succeed(store, new) and await succeed(store, old)
        assert await store.plans.latest("n") == new.id.encode()

    play(url, scene)


def test_a_network_cannot_grow_past_what_a_snapshot_holds(url, monkeypatch):
    monkeypatch.setattr(reports, "MAX_APS", 2)
    monkeypatch.setattr(reports, "MAX_USERS", 2)

    async def scene(store):
        await store.networks.put("n", NetworkSettings(**SETTINGS))
        for _ in range(2):
            await store.reports.add("n", [Report(**report("a", {"u": {}, "v": {}}))])
        for batch in ([report("b"), report("c")], [report("b", {"w": {}})]):
            with pytest.raises(ConflictError):
                await store.reports.add("n", [Report(**fields) for fields in batch])
        assert await store.reports.count("n") == 1

    play(url, scene)


def test_a_store_of_a_later_format_is_refused(url):
    with redis.Redis.from_url(url) as client:
        client.set("cellweave:format", 99)
    with pytest.raises(InputError, match=r"has format 99.*upgrade"):
        check_store(url)
