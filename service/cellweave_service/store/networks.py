"""Networks' settings, and the end of a network."""

from redis.asyncio import Redis

from cellweave_service.errors import no_network
from cellweave_service.network import NetworkSettings
from cellweave_service.store import job_keys
from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes
from cellweave_service.store.schedule import SOON_S, ScheduleStore

_PUT = """
local networks, schedule = unpack(KEYS)
local network, settings, wait = unpack(ARGV)
local changed = redis.call('HGET', networks, network) ~= settings
redis.call('HSET', networks, network, settings)
if wait == '' then
    redis.call('ZREM', schedule, network)
else
    local time = redis.call('TIME')
    redis.call('ZADD', schedule, changed and 'LT' or 'NX', time[1] + time[2] / 1e6 + wait, network)
end
"""

# One script, so that neither a crash nor a PUT in between can leave half a network.
_DELETE = """
local networks, schedule = unpack(KEYS)
local network, pattern, record_prefix = unpack(ARGV)
if redis.call('HEXISTS', networks, network) == 0 then return false end
local unfinished = redis.call('ZUNION', 2, KEYS[3], KEYS[4])
if #unfinished > 0 then return unfinished end

for _, id in ipairs(redis.call('ZUNION', 2, KEYS[5], KEYS[6])) do redis.call('UNLINK', record_prefix .. id) end
local cursor = '0'
repeat
    local page = redis.call('SCAN', cursor, 'MATCH', pattern, 'COUNT', 1000)
    cursor = page[1]
    for _, name in ipairs(page[2]) do redis.call('UNLINK', name) end
until cursor == '0'
redis.call('HDEL', networks, network)
redis.call('ZREM', schedule, network)
return {}
"""


class NetworkStore:
    """Owns `networks`, a hash from network id to settings."""

    KEY = key("networks")

    def __init__(self, client: Redis) -> None:
        self._redis = client
        self._put = client.register_script(_PUT)
        self._delete = client.register_script(_DELETE)

    async def put(self, network: str, settings: NetworkSettings) -> None:
        """A periodic network is planned soon after its settings change."""
        wait_s = "" if settings.period_s is None else min(settings.period_s, SOON_S)
        await self._put([self.KEY, ScheduleStore.KEY], [network, settings.model_dump_json(), wait_s])

    async def get(self, network: str) -> NetworkSettings:
        stored = await self._redis.hget(self.KEY, network)
        if stored is None:
            raise no_network(network)
        return NetworkSettings.model_validate_json(stored)

    async def ids(self) -> list[str]:
        return sorted(as_bytes(network).decode() for network in await self._redis.hkeys(self.KEY))

    async def delete_if_idle(self, network: str) -> list[str]:
        """Remove a network with its jobs and every key under `network:ID`, or return its unfinished jobs' ids."""
        lists = [name(network, trigger) for name in (job_keys.line, job_keys.history) for trigger in job_keys.TRIGGERS]
        arguments = [network, key("network", network, "") + "*", job_keys.record("")]
        unfinished = await self._delete([self.KEY, ScheduleStore.KEY, *lists], arguments)
        if unfinished is None:
            raise no_network(network)
        return [as_bytes(job_id).decode() for job_id in unfinished]
