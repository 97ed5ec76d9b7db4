"""Who may call the API."""

import secrets
from http import HTTPStatus
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from cellweave_service.api.backend import backend

_bearer = HTTPBearer(auto_error=False)


async def require_operator(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> None:
    if credentials is None:
        raise _unauthorized("send the header `Authorization: Bearer TOKEN`")
    token = backend(request).settings.operator_token
    if token is None or not secrets.compare_digest(credentials.credentials.encode(), token.get_secret_value().encode()):
        raise _unauthorized("the token is not valid")


def _unauthorized(detail: str) -> HTTPException:
    return HTTPException(HTTPStatus.UNAUTHORIZED, detail, {"WWW-Authenticate": "Bearer"})
