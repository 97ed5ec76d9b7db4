"""What FastAPI cannot see of the OpenAPI document: request bodies, planners' options and problem details."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from cellweave.registry import PLANNERS
from cellweave_service.api.problems import PROBLEM_JSON, Problem

_REFERENCE = "#/components/schemas/{model}"
_models: list[type[BaseModel]] = [planner.options for planner in PLANNERS.values()]


def _schema(*models: type[BaseModel]) -> dict[str, Any]:
    _models.extend(models)
    references = [{"$ref": _REFERENCE.format(model=model.__name__)} for model in models]
    return {"schema": references[0] if len(references) == 1 else {"oneOf": references}}


def takes(*models: type[BaseModel], required: bool = True) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body is one of these."""
    return {"requestBody": {"required": required, "content": {"application/json": _schema(*models)}}}


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    "default": {"description": "An error", "content": {PROBLEM_JSON: _schema(Problem)}}
}


class DocumentedApp(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        _, extra = models_json_schema([(model, "validation") for model in _models], ref_template=_REFERENCE)
        document["components"]["schemas"] = extra["$defs"] | document["components"]["schemas"]
        return document
