"""Plans, whole and by AP."""

from collections.abc import Awaitable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from cellweave.schema import Output
from cellweave_service.api.backend import backend
from cellweave_service.api.bodies import JsonBytes
from cellweave_service.api.paths import PathId
from cellweave_service.errors import NotFoundError
from cellweave_service.jobs.published import ApPart, PlanEntry, PublishedPlan

router = APIRouter(tags=["plans"])


class PlanPage(Output):
    plans: list[PlanEntry]
    """Newest first."""
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


@router.get("/networks/{network}/aps/{ap:path}/plan", response_model=ApPart)
async def get_ap_part(request: Request, network: PathId, ap: PathId) -> Response:
    """That AP's part of the plan in force."""
    return await _stored(request, network, backend(request).store.plans.ap_part(network, ap))


@router.get("/networks/{network}/plans", response_model=PlanPage)
async def list_plans(
    request: Request,
    network: PathId,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$")] = None,
) -> Response:
    """The kept plans, without their allocations."""
    store = backend(request).store
    await store.networks.get(network)
    entries, following = await store.plans.page(network, limit, None if cursor is None else int(cursor))
    next_cursor = to_json(None if following is None else str(following))
    return JsonBytes(b'{"plans":[%b],"next_cursor":%b}' % (b",".join(entries), next_cursor))


@router.get("/networks/{network}/plans/latest", response_model=PublishedPlan)
async def get_latest_plan(request: Request, network: PathId) -> Response:
    """The plan made from the newest reports."""
    return await _stored(request, network, backend(request).store.plans.latest(network))


@router.get("/networks/{network}/plans/{id}", response_model=PublishedPlan)
async def get_plan(request: Request, network: PathId, id: PathId) -> Response:
    """A plan never changes."""
    return await _stored(request, network, backend(request).store.plans.document(network, id))


async def _stored(request: Request, network: str, reading: Awaitable[bytes]) -> Response:
    try:
        return JsonBytes(await reading)
    except NotFoundError:
        # If the network itself is missing, that is the thing to say.
        await backend(request).store.networks.get(network)
        raise
