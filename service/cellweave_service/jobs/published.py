"""A planner's result as the API gives it out: whole, as a line of a list, and cut up for the APs."""

from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from cellweave.plan import ApPlan, Plan, Segment
from cellweave.schema import Output
from cellweave_service.jobs.job import Job
from cellweave_service.store.plans import EncodedPlan


class PlanOrigin(Output):
    """What the service adds to a planner's result."""

    id: str
    network: str
    job_id: str
    created_at: datetime
    warm_start_id: str | None
    """The plan that the planner was given to start from."""


class PublishedPlan(Plan, PlanOrigin):
    """A plan, and where it came from."""


class PlanEntry(PlanOrigin):
    """A plan without its allocation."""

    planner: str
    status: str | None = None
    summary: dict[str, Any] | None = None


class ApPart(ApPlan):
    """All that one AP needs in order to apply a plan."""

    plan_id: str
    segments: list[Segment]


def encode_plan(result: BaseModel, job: Job, warm_start_id: str | None) -> EncodedPlan:
    """Any planner's result will do. It has parts if it lists `aps`, each with an `id`."""
    origin = PlanOrigin(
        id=job.id, network=job.network, job_id=job.id, created_at=datetime.now(UTC), warm_start_id=warm_start_id
    )
    document = origin.model_dump() | result.model_dump()
    common = {"plan_id": origin.id} | {name: document[name] for name in ("segments",) if name in document}
    return EncodedPlan(
        id=origin.id,
        planner=job.planner,
        document=to_json(document),
        entry=to_json(PlanEntry.model_validate(document | {"planner": job.planner})),
        common=to_json(common),
        parts={ap["id"]: to_json(ap) for ap in document.get("aps", ())},
    )
