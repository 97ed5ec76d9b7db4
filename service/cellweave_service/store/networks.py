"""Networks' settings."""

from redis.asyncio import Redis

from cellweave_service.errors import no_network
from cellweave_service.network import NetworkSettings
from cellweave_service.store.keys import key
from cellweave_service.store.replies import as_bytes


class NetworkStore:
    """Owns `networks`, a hash from network id to settings."""

    KEY = key("networks")

    def __init__(self, client: Redis) -> None:
        self._redis = client

    async def put(self, network: str, settings: NetworkSettings) -> None:
        await self._redis.hset(self.KEY, network, settings.model_dump_json())

    async def get(self, network: str) -> NetworkSettings:
        stored = await self._redis.hget(self.KEY, network)
        if stored is None:
            raise no_network(network)
        return NetworkSettings.model_validate_json(stored)

    async def ids(self) -> list[str]:
        return sorted(as_bytes(network).decode() for network in await self._redis.hkeys(self.KEY))
