"""What the client raises."""


class ClientError(Exception):
    """Any failure of a call."""


class UnreachableError(ClientError):
    """No usable answer came, in any attempt. The request may still have taken effect."""


class ApiError(ClientError):
    """The controller refused the request, or was still failing at the last attempt."""

    def __init__(self, status: int, detail: str, retry_after_s: float | None = None) -> None:
        super().__init__(status, detail, retry_after_s)
        self.status = status
        self.detail = detail
        self.retry_after_s = retry_after_s

    def __str__(self) -> str:
        return f"{self.status}: {self.detail}"
