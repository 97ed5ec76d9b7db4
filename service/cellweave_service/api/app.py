"""Put the routers, the error handlers and the connections together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import Depends, FastAPI

from cellweave_service.api.auth import require_operator
from cellweave_service.api.backend import Backend
from cellweave_service.api.openapi import PROBLEM_RESPONSES, DocumentedApp
from cellweave_service.api.paths import KeepEscapedSlashes
from cellweave_service.api.problems import install_problem_handlers
from cellweave_service.api.routes import health, jobs, networks, plans, reports
from cellweave_service.jobs.queue import open_queue
from cellweave_service.settings import Settings
from cellweave_service.store.connection import open_store


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_store(settings.store_url) as store, open_queue(settings.store_url) as queue:
            app.state.backend = Backend(settings, store, queue)
            yield

    # FastAPI's own pages load their scripts from the internet, so they are off.
    app = DocumentedApp(
        title="Cellweave",
        version=version("cellweave"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.add_middleware(KeepEscapedSlashes)
    install_problem_handlers(app)
    # Routes are tried in order, and reports are most of the traffic.
    for resource in (reports, plans, jobs, networks):
        app.include_router(
            resource.router, prefix="/v1", dependencies=[Depends(require_operator)], responses=PROBLEM_RESPONSES
        )
    app.include_router(health.router, responses=PROBLEM_RESPONSES)
    return app
