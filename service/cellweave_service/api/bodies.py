"""JSON in and out.

Routes read their own bodies: that way the token is checked first, the size is bounded, and a fault is described in
the same words as on the command line.
"""

import codecs
from http import HTTPStatus

from fastapi import HTTPException, Request, Response
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

MAX_BODY_BYTES = 64 * 2**20


class JsonBytes(Response):
    """JSON that is encoded already."""

    media_type = "application/json"


async def read_json(request: Request) -> object:
    """Whatever the content type says, since `curl -d` calls JSON a form. An empty body is `{}`."""
    _check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            _check_size(len(body))
    except ClientDisconnect:
        raise HTTPException(HTTPStatus.BAD_REQUEST, "the body was cut short") from None
    try:
        return from_json(body.removeprefix(codecs.BOM_UTF8) or b"{}")
    except ValueError as error:
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"the body is not JSON in UTF-8: {error}") from None


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BODY_BYTES:
        detail = f"the body is larger than {MAX_BODY_BYTES // 2**20} MiB; send it in several requests"
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, detail)
