"""What routes work with."""

from dataclasses import dataclass

from fastapi import Request

from cellweave_service.jobs.queue import JobQueue
from cellweave_service.settings import Settings
from cellweave_service.store.connection import Store


@dataclass(frozen=True)
class Backend:
    settings: Settings
    store: Store
    queue: JobQueue


def backend(request: Request) -> Backend:
    """A plain call, since each FastAPI dependency adds to the cost of every report."""
    found: Backend = request.app.state.backend
    return found
