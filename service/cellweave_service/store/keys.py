"""How keys are spelt."""

from urllib.parse import quote


def key(*parts: str) -> str:
    """Parts are escaped, so no id can pass for a separator, a pattern or another key."""
    return ":".join(("cellweave", *(quote(part, safe="") for part in parts)))
