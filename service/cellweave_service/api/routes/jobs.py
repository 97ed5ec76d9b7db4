"""Asking for a plan, and following the job."""

from http import HTTPStatus

from fastapi import APIRouter, Request, Response

from cellweave.schema import parse
from cellweave_service.api.backend import backend
from cellweave_service.api.bodies import read_json
from cellweave_service.api.openapi import takes
from cellweave_service.api.paths import PathId
from cellweave_service.errors import ConflictError
from cellweave_service.jobs.job import Job, JobRequest

router = APIRouter(tags=["jobs"])


@router.post(
    "/networks/{network}/jobs", status_code=HTTPStatus.ACCEPTED, openapi_extra=takes(JobRequest, required=False)
)
async def post_job(request: Request, response: Response, network: PathId) -> Job:
    """Queue a job. It plans from the reports that are in when it starts."""
    store = backend(request).store
    overrides = parse(JobRequest, await read_json(request))
    planner, options = overrides.resolve(await store.networks.get(network))
    if not await store.reports.count(network):
        raise ConflictError(f"network {network!r} has no reports yet, so there is nothing to plan")
    job = await store.jobs.create(network, planner, options)
    await backend(request).queue.offer(job.id)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.get("/jobs/{id}")
async def get_job(request: Request, id: PathId) -> Job:
    """A job is kept for a day after it ends."""
    return await backend(request).store.jobs.get(id)


@router.delete("/jobs/{id}")
async def cancel_job(request: Request, id: PathId) -> Job:
    """Cancel a job. One that has ended stays as it is, and the answer's `state` says so."""
    return await backend(request).store.jobs.cancel(id)
