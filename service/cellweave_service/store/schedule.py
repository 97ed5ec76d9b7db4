"""When each network is next planned, by the store's clock. Any number of workers may take turns from it."""

from redis.asyncio import Redis

from cellweave_service.store import job_keys
from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes

# How soon a network with a longer period is looked at after its settings change, or while it has no reports.
SOON_S = 5

_DUE = """
local time = redis.call('TIME')
local due = {}
for _, network in ipairs(redis.call('ZRANGE', KEYS[1], '-inf', time[1] + time[2] / 1e6, 'BYSCORE')) do
    if redis.call('SISMEMBER', KEYS[2], network) == 0 then due[#due + 1] = network end
end
return due
"""

# The beat is kept while turns are taken on time. Turns that were missed are dropped, not made up for.
_TAKE_TURN = """
local time = redis.call('TIME')
local now, wait = time[1] + time[2] / 1e6, tonumber(ARGV[2])
local due = tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]))
if not due or due > now then return 0 end
redis.call('ZADD', KEYS[1], (now - due < wait / 2 and due or now) + wait, ARGV[1])
return 1
"""


class ScheduleStore:
    """Owns `schedule`, the periodic networks by the time of their next turn. `NetworkStore` adds and removes them."""

    KEY = key("schedule")

    def __init__(self, client: Redis) -> None:
        self._due = client.register_script(_DUE)
        self._take_turn = client.register_script(_TAKE_TURN)

    async def due(self) -> list[str]:
        """The networks whose turn has come and whose last periodic job has ended, longest overdue first."""
        return [as_bytes(network).decode() for network in await self._due([self.KEY, job_keys.PLANNING])]

    async def take_turn(self, network: str, next_in_s: float) -> bool:
        """True for one caller in each turn."""
        return bool(await self._take_turn([self.KEY], [network, next_in_s]))
