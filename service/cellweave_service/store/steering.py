"""What is remembered of each user's moves, as one packed `steering.users.Steering`."""

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline

from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes

_WRITE = """
if tonumber(redis.call('HGET', KEYS[1], 'sequence') or -1) < tonumber(ARGV[1]) then
    redis.call('HSET', KEYS[1], 'sequence', ARGV[1], 'state', ARGV[2])
end
"""


class SteeringStore:
    """Owns the hash `network:ID:steering`."""

    def __init__(self, client: Redis) -> None:
        self._redis = client

    async def get(self, network: str) -> bytes | None:
        packed = await self._redis.hget(_key(network), "state")
        return None if packed is None else as_bytes(packed)

    def stage(self, pipeline: Pipeline, network: str, packed: bytes, sequence: int) -> None:
        """Unless a job that started later has written already."""
        pipeline.eval(_WRITE, 1, _key(network), sequence, packed)


def _key(network: str) -> str:
    return key("network", network, "steering")
