"""Each AP's last report."""

from collections.abc import Sequence

from redis.asyncio import Redis

from cellweave.snapshot import MAX_APS, MAX_USERS
from cellweave_service.errors import ConflictError, no_network
from cellweave_service.measurements.report import Report
from cellweave_service.metrics.catalog import REPORTS
from cellweave_service.store.keys import key
from cellweave_service.store.networks import NetworkStore
from cellweave_service.store.replies import as_bytes
from cellweave_service.store.tallies import TallyStore

# One script, because a report must cost one round trip. It writes nothing unless it takes every report.
_ADD = """
local networks, tallies, reports, user_counts, totals = unpack(KEYS)
local network, series, count, max_aps, max_users = unpack(ARGV, 1, 5)
if redis.call('HEXISTS', networks, network) == 0 then return 'no network' end

local aps = redis.call('HLEN', reports)
local users = tonumber(redis.call('HGET', totals, 'users') or 0)
for i = 6, #ARGV, 3 do
    local before = redis.call('HGET', user_counts, ARGV[i])
    if not before then aps = aps + 1 end
    users = users + ARGV[i + 1] - (before or 0)
end
if aps > tonumber(max_aps) or users > tonumber(max_users) then return 'full' end

local time = redis.call('TIME')
local sequence = tonumber(redis.call('HGET', totals, 'sequence') or 0)
for i = 6, #ARGV, 3 do
    sequence = sequence + 1
    local head = string.format('{"sequence":%d,"received_s":%d.%06d,"report":', sequence, time[1], time[2])
    redis.call('HSET', reports, ARGV[i], head .. ARGV[i + 2] .. '}')
    redis.call('HSET', user_counts, ARGV[i], ARGV[i + 1])
end
redis.call('HSET', totals, 'sequence', sequence, 'users', users)
redis.call('HINCRBYFLOAT', tallies, series, count)
return 'stored'
"""


class ReportStore:
    """Owns `network:ID:reports`, a hash from AP id to `ReceivedReport`, and the counts that bound its size."""

    def __init__(self, client: Redis) -> None:
        self._redis = client
        self._add = client.register_script(_ADD)

    async def add(self, network: str, reports: Sequence[Report]) -> None:
        """Store all of them or none. Of two reports from one AP, the later stands."""
        last: dict[str, Report] = {}
        for report in reports:
            last.pop(report.ap, None)
            last[report.ap] = report
        arguments: list[str | int] = [network, REPORTS.series("accepted"), len(reports), MAX_APS, MAX_USERS]
        for ap, report in last.items():
            arguments += (ap, len(report.users), report.model_dump_json(exclude_none=True))
        own = _reports_key(network)
        outcome = await self._add([NetworkStore.KEY, TallyStore.KEY, own, f"{own}:users", f"{own}:totals"], arguments)
        if outcome == b"no network":
            raise no_network(network)
        if outcome == b"full":
            raise ConflictError(f"network {network!r} would have more than {MAX_APS:,} APs or {MAX_USERS:,} users")

    async def stored(self, network: str) -> list[bytes]:
        """Left as JSON, so that the caller can parse a large network off the event loop."""
        return [as_bytes(report) for report in await self._redis.hvals(_reports_key(network))]

    async def count(self, network: str) -> int:
        return await self._redis.hlen(_reports_key(network))


def _reports_key(network: str) -> str:
    return key("network", network, "reports")
