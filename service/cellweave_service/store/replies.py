"""redis-py types a reply as bytes or text. Our clients never decode, so it is always bytes."""


def as_bytes(reply: object) -> bytes:
    if not isinstance(reply, bytes):
        raise TypeError(f"expected bytes from the store, got {type(reply).__name__}")
    return reply
