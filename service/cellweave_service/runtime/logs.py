"""Logging, alike in every process."""

import logging

from redis.exceptions import RedisError


def configure_logging(role: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"%(asctime)s %(levelname)s {role}[%(process)d] %(message)s"))
    handler.addFilter(_shorten_outages)
    # Libraries speak only of trouble.
    logging.basicConfig(level=max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()]), handlers=[handler])
    logging.getLogger("cellweave_service").setLevel(level.upper())


def _shorten_outages(record: logging.LogRecord) -> bool:
    """A store that is down is worth a line on each retry, but not a traceback."""
    error = record.exc_info[1] if record.exc_info else None
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, RedisError):
        record.msg, record.args, record.exc_info = f"{record.getMessage()} ({error})", None, None
    return True
