"""The interactive API page. Its files come from an installed package, so it works with no internet."""

from importlib.resources import files

from fastapi import APIRouter
from fastapi.responses import FileResponse, HTMLResponse, Response

router = APIRouter(include_in_schema=False)

_ASSETS = files("fastapi_offline") / "static"

# An operator types a token into this page, so the browser is told to load from, and send to, no other place.
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Cellweave API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="page"></div>
<script src="docs/swagger-ui.js"></script>
<script src="docs/start.js"></script>
</html>
"""

_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#page", deepLinking: true, validatorUrl: null});'


@router.get("/docs")
async def get_page() -> Response:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})


@router.get("/docs/start.js")
async def get_start_script() -> Response:
    return Response(_START, media_type="text/javascript")


@router.get("/docs/swagger-ui.js")
async def get_script() -> Response:
    return FileResponse(str(_ASSETS / "swagger-ui-bundle.js"), media_type="text/javascript")


@router.get("/docs/swagger-ui.css")
async def get_style() -> Response:
    return FileResponse(str(_ASSETS / "swagger-ui.css"), media_type="text/css")
