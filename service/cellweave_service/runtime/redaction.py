"""Take secrets out of text. Our own code logs none; this is for what libraries and tracebacks may quote."""

import re
from contextlib import suppress
from urllib.parse import parse_qs, unquote, urlsplit

HIDDEN = "[hidden]"
# Blanking a shorter secret wherever it occurs would garble ordinary words, and so give the secret away.
MIN_LITERAL_LENGTH = 6

_SHAPES = re.compile(
    r"(?<=://)[^\s/:]{0,256}:\S{1,1024}(?=@)"  # the user and password in a URL
    r"|(?<=password=)[^\s&]+"
    r"|(?<=Bearer )[!-~]+"
    r"|cw_[\w.-]{20,}",  # a token that the service made
    re.IGNORECASE,
)
_literals: set[str] = set()


def hide(secret: str) -> None:
    """From now on, in this process."""
    if len(secret) >= MIN_LITERAL_LENGTH:
        _literals.add(secret)


def hide_password(url: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(url)
        for password in (parts.password or "", *parse_qs(parts.query).get("password", ())):
            hide(password)
            hide(unquote(password))


def redact(text: str) -> str:
    for secret in sorted(_literals, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _SHAPES.sub(HIDDEN, text)


def is_secret_name(name: str) -> bool:
    return name.lower().endswith(("token", "password", "secret", "authorization"))
