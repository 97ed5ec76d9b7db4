"""Finished plans. They are kept as the JSON that the API sends, so serving one parses nothing."""

from dataclasses import dataclass

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.typing import EncodableT, FieldT

from cellweave_service.errors import NotFoundError
from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes

_READ_LATEST = """
local id = redis.call('ZRANGE', KEYS[1], -1, -1)[1]
if not id then return {} end
return redis.call('HMGET', ARGV[1] .. id, unpack(ARGV, 2))
"""

_READ_PAGE = """
local ids = redis.call('ZRANGE', KEYS[1], ARGV[2], '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, ARGV[3])
local page = {}
for i, id in ipairs(ids) do
    page[i] = {redis.call('ZSCORE', KEYS[1], id), redis.call('HGET', ARGV[1] .. id, 'entry')}
end
return page
"""

_PRUNE = """
for _, id in ipairs(redis.call('ZRANGE', KEYS[1], 0, -ARGV[2] - 1)) do
    redis.call('UNLINK', ARGV[1] .. id)
    redis.call('ZREM', KEYS[1], id)
end
"""


@dataclass(frozen=True)
class EncodedPlan:
    """A plan in each form in which it is fetched. The bytes are JSON objects."""

    id: str
    planner: str
    document: bytes
    entry: bytes
    """Its line in the list of plans."""
    common: bytes
    """What every AP's part includes."""
    parts: dict[str, bytes]
    """By AP id: the rest of its part."""


@dataclass(frozen=True)
class WarmStart:
    plan_id: str
    document: bytes


class PlanStore:
    """Owns `network:ID:plans`, plan ids by sequence number, and a hash `network:ID:plan:ID` for each plan."""

    def __init__(self, client: Redis) -> None:
        self._redis = client
        self._read_latest = client.register_script(_READ_LATEST)
        self._read_page = client.register_script(_READ_PAGE)

    def stage(self, pipeline: Pipeline, network: str, plan: EncodedPlan, sequence: int, keep: int) -> None:
        """Add a plan within a transaction. The highest `sequence` is the latest, whichever came in last."""
        fields: dict[FieldT, EncodableT] = {f"ap:{ap}": part for ap, part in plan.parts.items()}
        fields |= {name: getattr(plan, name) for name in ("id", "planner", "document", "entry", "common")}
        pipeline.hset(_plan_key(network, plan.id), mapping=fields)
        pipeline.zadd(_index_key(network), {plan.id: sequence})
        pipeline.eval(_PRUNE, 1, _index_key(network), _plan_key(network, ""), keep)

    async def document(self, network: str, plan_id: str) -> bytes:
        document = await self._redis.hget(_plan_key(network, plan_id), "document")
        if document is None:
            raise NotFoundError(f"network {network!r} has no plan {plan_id!r}")
        return as_bytes(document)

    async def latest(self, network: str) -> bytes:
        (document,) = await self._latest_fields(network, "document")
        return as_bytes(document)

    async def ap_part(self, network: str, ap: str) -> bytes:
        common, part = await self._latest_fields(network, "common", f"ap:{ap}")
        if part is None:
            raise NotFoundError(f"AP {ap!r} is not in the plan in force on network {network!r}")
        return as_bytes(common)[:-1] + b"," + part[1:]

    async def warm_start(self, network: str, planner: str) -> WarmStart | None:
        """The latest plan, if this planner made it. Another's may be a poor start, or another type of result."""
        try:
            plan_id, maker, document = map(as_bytes, await self._latest_fields(network, "id", "planner", "document"))
        except NotFoundError:
            return None
        return WarmStart(plan_id.decode(), document) if maker.decode() == planner else None

    async def page(self, network: str, limit: int, cursor: int | None) -> tuple[list[bytes], int | None]:
        """Entries, newest first, and the cursor of the next page if there is one."""
        start = "+inf" if cursor is None else f"({cursor}"
        rows = await self._read_page([_index_key(network)], [_plan_key(network, ""), start, limit + 1])
        return [entry for _, entry in rows[:limit]], int(rows[limit - 1][0]) if len(rows) > limit else None

    async def _latest_fields(self, network: str, *fields: str) -> list[bytes | None]:
        values: list[bytes | None] = await self._read_latest([_index_key(network)], [_plan_key(network, ""), *fields])
        if not values:
            raise NotFoundError(f"network {network!r} has no plan yet")
        return values


def _index_key(network: str) -> str:
    return key("network", network, "plans")


def _plan_key(network: str, plan_id: str) -> str:
    return key("network", network, "plan", plan_id)
