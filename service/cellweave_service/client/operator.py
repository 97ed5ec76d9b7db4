"""The client for those who run networks."""

import ssl
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from cellweave_service.client.results import IssuedToken, Job, PlanEntry, ReportReceipt, Rollout, Token
from cellweave_service.client.session import Document, ModelT, Retry, Session, read

FIRST_LOOK_S = 0.02
SLOWEST_LOOK_S = 1


class Operator(Session):
    """For an operator's or a read-only token. Settings, snapshots and plans are plain JSON documents."""

    def __init__(
        self,
        url: str,
        token: str,
        *,
        retry: Retry | None = None,
        timeout_s: float = 30,
        verify: ssl.SSLContext | bool = True,
    ) -> None:
        super().__init__(url, token, retry=retry, timeout_s=timeout_s, verify=verify)

    def networks(self) -> list[str]:
        return [entry["id"] for entry in self._document("networks")["networks"]]

    def network(self, network: str) -> dict[str, Any]:
        """The settings, in the form that `put_network` takes."""
        return self._document("networks", network)

    def put_network(self, network: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Create a network or replace its settings. Returns them with the defaults filled in."""
        return read(Document, self._send("PUT", "networks", network, body=dict(settings))).root

    def delete_network(self, network: str) -> None:
        self._send("DELETE", "networks", network, removes=True)

    def post_reports(self, network: str, reports: Iterable[Mapping[str, Any]]) -> ReportReceipt:
        """Report for many APs at once, as a collector or a study does."""
        return read(ReportReceipt, self._send("POST", "networks", network, "reports", body=[*map(dict, reports)]))

    def snapshot(self, network: str) -> dict[str, Any]:
        """What the next job would plan."""
        return self._document("networks", network, "snapshot")

    def submit_job(self, network: str, *, idempotency_key: str | None = None, **overrides: Any) -> Job:
        """Queue one job, however often the request has to be sent. `overrides` are the fields of the route's body."""
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return read(Job, self._send("POST", "networks", network, "jobs", body=overrides, headers=headers))

    def job(self, job_id: str) -> Job:
        return read(Job, self._send("GET", "jobs", job_id))

    def wait_for_job(self, job_id: str, timeout_s: float = 600) -> Job:
        """The job once it has ended, in whatever state. On `TimeoutError` it goes on running."""
        deadline_s, pause_s = time.monotonic() + timeout_s, FIRST_LOOK_S
        while (job := self.job(job_id)).state not in ("succeeded", "failed", "cancelled"):
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise TimeoutError(f"job {job_id} is still {job.state} after {timeout_s:g} s")
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.5 * pause_s, SLOWEST_LOOK_S)
        return job

    def cancel_job(self, job_id: str) -> Job:
        return read(Job, self._send("DELETE", "jobs", job_id))

    def job_result(self, job_id: str) -> dict[str, Any]:
        """What a job that has succeeded made, a dry run too."""
        return self._document("jobs", job_id, "result")

    def plans(self, network: str) -> Iterator[PlanEntry]:
        """Newest first. Pages are fetched as they are needed."""
        return self._pages(PlanEntry, "networks", network, "plans")

    def plan(self, network: str, plan_id: str = "latest") -> dict[str, Any]:
        return self._document("networks", network, "plans", plan_id)

    def rollout(self, network: str, plan_id: str | None = None) -> Rollout:
        """Of the plan in force, or of a recent one."""
        return read(Rollout, self._send("GET", "networks", network, "rollout", query={"plan_id": plan_id}))

    def issue_token(
        self,
        role: Literal["operator", "read-only", "agent"],
        *,
        name: str | None = None,
        network: str | None = None,
        ap: str | None = None,
        ttl_s: float | None = None,
    ) -> IssuedToken:
        """Not sent again once it may have arrived, since that could leave a token that nobody holds."""
        body = {"role": role, "name": name, "network": network, "ap": ap, "ttl_s": ttl_s}
        return read(IssuedToken, self._send("POST", "tokens", body=body, repeatable=False))

    def tokens(self, network: str | None = None) -> Iterator[Token]:
        """Newest first; with `network`, only its agents' tokens."""
        return self._pages(Token, "tokens", network=network)

    def revoke_token(self, token_id: str) -> None:
        self._send("DELETE", "tokens", token_id, removes=True)

    def _document(self, *steps: str, **query: str | None) -> dict[str, Any]:
        return read(Document, self._send("GET", *steps, query=query)).root

    def _pages(self, model: type[ModelT], *steps: str, **query: str | None) -> Iterator[ModelT]:
        cursor = None
        while True:
            page = self._document(*steps, **query, cursor=cursor)
            yield from map(model.model_validate, page[steps[-1]])
            if (cursor := page["next_cursor"]) is None:
                return
