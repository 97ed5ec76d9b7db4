"""Let concurrent requests share a round trip, and with it the store's write to disk."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


@dataclass(frozen=True, slots=True)
class _Waiter(Generic[ItemT, ResultT]):
    items: Sequence[ItemT]
    cost: int
    results: asyncio.Future[Sequence[ResultT]]


class Gatherer(Generic[ItemT, ResultT]):
    """Each lane has one call in flight, and what arrives meanwhile goes in the next. Nothing waits for company.

    `send` takes a lane and items, and gives a result for each item.
    """

    def __init__(self, send: Callable[[str, list[ItemT]], Awaitable[Sequence[ResultT]]], most_cost: int) -> None:
        self._send = send
        self._most_cost = most_cost
        self._lanes: dict[str, tuple[deque[_Waiter[ItemT, ResultT]], asyncio.Task[None]]] = {}

    async def submit(self, lane: str, items: Sequence[ItemT], cost: int) -> Sequence[ResultT]:
        if lane not in self._lanes:
            queue: deque[_Waiter[ItemT, ResultT]] = deque()
            self._lanes[lane] = queue, asyncio.create_task(self._drain(lane, queue))
        waiter: _Waiter[ItemT, ResultT] = _Waiter(items, cost, asyncio.get_running_loop().create_future())
        self._lanes[lane][0].append(waiter)
        return await waiter.results

    async def _drain(self, lane: str, queue: deque[_Waiter[ItemT, ResultT]]) -> None:
        group: list[_Waiter[ItemT, ResultT]] = []
        try:
            while queue:
                group, cost = [], 0
                while queue and cost < self._most_cost:
                    group.append(queue.popleft())
                    cost += group[-1].cost
                results = await self._send(lane, [item for waiter in group for item in waiter.items])
                start = 0
                for waiter in group:
                    if not waiter.results.done():
                        waiter.results.set_result(results[start : start + len(waiter.items)])
                    start += len(waiter.items)
        except Exception as error:
            # Those in the queue fail too, or each group would wait out a dead store in its turn.
            for waiter in (*group, *queue):
                if not waiter.results.done():
                    waiter.results.set_exception(error)
        finally:
            del self._lanes[lane]
            for waiter in (*group, *queue):
                waiter.results.cancel()
