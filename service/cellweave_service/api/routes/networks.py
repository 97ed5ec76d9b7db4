"""Networks' settings and snapshots."""

import asyncio

from fastapi import APIRouter, Request, Response

from cellweave import Snapshot
from cellweave.schema import Output, parse
from cellweave_service.api.backend import backend
from cellweave_service.api.bodies import JsonBytes, read_json
from cellweave_service.api.openapi import takes
from cellweave_service.api.paths import PathId
from cellweave_service.measurements.assemble import snapshot_from_stored
from cellweave_service.network import NetworkSettings

router = APIRouter(tags=["networks"])


class NetworkEntry(Output):
    id: str


class NetworkList(Output):
    networks: list[NetworkEntry]


@router.get("/networks")
async def list_networks(request: Request) -> NetworkList:
    """Every network, by id."""
    return NetworkList(networks=[NetworkEntry(id=network) for network in await backend(request).store.networks.ids()])


@router.put("/networks/{network}", openapi_extra=takes(NetworkSettings))
async def put_network(request: Request, network: PathId) -> NetworkSettings:
    """Create a network or replace its settings. Its reports and plans stay."""
    settings = parse(NetworkSettings, await read_json(request))
    await backend(request).store.networks.put(network, settings)
    return settings


@router.get("/networks/{network}")
async def get_network(request: Request, network: PathId) -> NetworkSettings:
    """The settings, in the form that PUT takes."""
    return await backend(request).store.networks.get(network)


@router.get("/networks/{network}/snapshot", response_model=Snapshot)
async def get_snapshot(request: Request, network: PathId) -> Response:
    """What the next job would plan. `cellweave solve` reads it."""
    store = backend(request).store
    settings, reports = await store.networks.get(network), await store.reports.stored(network)
    text = await asyncio.to_thread(lambda: snapshot_from_stored(settings, reports).model_dump_json(exclude_none=True))
    return JsonBytes(text)
