"""Serve the console's files. They hold no data, so they need no token."""

import hashlib
from http import HTTPStatus
from pathlib import Path

from fastapi import FastAPI, HTTPException, Request, Response

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

# The page holds a token and shows text that APs wrote. Trusted Types make the browser refuse to parse any as markup.
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # Checked at each load, so that an upgrade never mixes old modules with new ones.
    "Cache-Control": "no-cache",
}


def install(app: FastAPI) -> None:
    """Add the page at `/`, and its files under `/console/`."""
    contents = {path.name: path.read_bytes() for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    def answer(request: Request, name: str) -> Response:
        if name not in contents:
            raise HTTPException(HTTPStatus.NOT_FOUND)
        headers = _HEADERS | {"ETag": f'"{hashlib.sha256(contents[name]).hexdigest()[:32]}"'}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return Response(status_code=HTTPStatus.NOT_MODIFIED, headers=headers)
        return Response(contents[name], media_type=_MEDIA_TYPES[Path(name).suffix], headers=headers)

    @app.get("/", include_in_schema=False)
    async def get_console(request: Request) -> Response:
        return answer(request, "index.html")

    @app.get("/console/{name}", include_in_schema=False)
    async def get_console_file(request: Request, name: str) -> Response:
        return answer(request, name)
