"""Where APs send their measurements."""

from fastapi import APIRouter, HTTPException, Request

from cellweave import InputError
from cellweave.schema import Output, parse
from cellweave_service.api.backend import backend
from cellweave_service.api.bodies import read_json
from cellweave_service.api.openapi import takes
from cellweave_service.api.paths import PathId
from cellweave_service.errors import ConflictError, NotFoundError
from cellweave_service.measurements.report import Report, ReportBatch
from cellweave_service.metrics.catalog import REPORTS

router = APIRouter(tags=["reports"])


class Receipt(Output):
    accepted: int
    """How many reports were taken."""


@router.post("/networks/{network}/reports", openapi_extra=takes(Report, ReportBatch))
async def post_reports(request: Request, network: PathId) -> Receipt:
    """Take one report or a list of them. Each replaces its AP's last."""
    store = backend(request).store
    body = None
    try:
        body = await read_json(request)
        reports = parse(ReportBatch, body).root if isinstance(body, list) else [parse(Report, body)]
        await store.reports.add(network, reports)
    except (HTTPException, InputError, NotFoundError, ConflictError):
        await store.tallies.add({REPORTS.series("refused"): len(body) if isinstance(body, list) else 1})
        raise
    return Receipt(accepted=len(reports))
