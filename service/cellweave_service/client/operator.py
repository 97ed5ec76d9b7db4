"""The client for those who run networks."""

import ssl
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from cellweave_service.client.results import (
    AuditEntry,
    IssuedToken,
    Job,
    PlanEntry,
    ReportReceipt,
    Rollout,
    Status,
    Token,
)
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

    def put_network(self, network: str, settings: Mapping[str, Any], *, reason: str | None = None) -> dict[str, Any]:
        """Create a network or replace its settings. Returns them with the defaults filled in."""
        return read(
            Document, self._send("PUT", "networks", network, body=dict(settings), query={"reason": reason})
        ).root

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

    def status(self, network: str) -> Status:
        return read(Status, self._send("GET", "networks", network, "status"))

    def history(self, network: str, limit: int = 720) -> list[dict[str, Any]]:
        """The figures of the last rounds, oldest first."""
        return [*self._document("networks", network, "history", limit=str(limit))["points"]]

    def diff(self, network: str, plan_id: str, against: str | None = None) -> dict[str, Any]:
        """What a plan changes, by default against the one in force."""
        return self._document("networks", network, "plans", plan_id, "diff", against=against)

    def explain(self, network: str, user: str, plan_id: str | None = None) -> dict[str, Any]:
        """Why a user is where a plan puts it, by default the one in force."""
        return self._document("networks", network, "users", user, "explain", plan_id=plan_id)

    def approve(self, network: str, plan_id: str, *, reason: str | None = None, force: bool = False) -> Status:
        return self._act(network, "plans", plan_id, "approve", reason=reason, force=force)

    def reject(self, network: str, plan_id: str, *, reason: str | None = None) -> Status:
        return self._act(network, "plans", plan_id, "reject", repeatable=False, reason=reason)

    def roll_back(
        self, network: str, plan_id: str | None = None, *, reason: str | None = None, force: bool = False
    ) -> Status:
        """It pauses the network too. With no `plan_id` it is not sent twice, since that would go back two plans."""
        return self._act(network, "rollback", repeatable=bool(plan_id), plan_id=plan_id, reason=reason, force=force)

    def pause(self, network: str, *, reason: str | None = None) -> Status:
        return self._act(network, "pause", reason=reason)

    def resume(self, network: str, *, reason: str | None = None) -> Status:
        return self._act(network, "resume", reason=reason)

    def audit(self, network: str) -> Iterator[AuditEntry]:
        """Newest first."""
        return self._pages(AuditEntry, "networks", network, "audit", field="entries")

    def overrides(self, network: str) -> dict[str, Any]:
        return self._document("networks", network, "overrides")

    def put_ap_override(self, network: str, ap: str, override: Mapping[str, Any], *, reason: str | None = None) -> None:
        self._send("PUT", "networks", network, "overrides", "aps", ap, body=dict(override), query={"reason": reason})

    def delete_ap_override(self, network: str, ap: str, *, reason: str | None = None) -> None:
        self._send("DELETE", "networks", network, "overrides", "aps", ap, query={"reason": reason}, removes=True)

    def put_user_override(
        self, network: str, user: str, override: Mapping[str, Any], *, reason: str | None = None
    ) -> None:
        self._send(
            "PUT", "networks", network, "overrides", "users", user, body=dict(override), query={"reason": reason}
        )

    def delete_user_override(self, network: str, user: str, *, reason: str | None = None) -> None:
        self._send("DELETE", "networks", network, "overrides", "users", user, query={"reason": reason}, removes=True)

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

    def _act(self, *steps: str, repeatable: bool = True, **body: object) -> Status:
        return read(Status, self._send("POST", "networks", *steps, body=body, repeatable=repeatable))

    def _document(self, *steps: str, **query: str | None) -> dict[str, Any]:
        return read(Document, self._send("GET", *steps, query=query)).root

    def _pages(
        self, model: type[ModelT], *steps: str, field: str | None = None, **query: str | None
    ) -> Iterator[ModelT]:
        cursor = None
        while True:
            page = self._document(*steps, **query, cursor=cursor)
            yield from map(model.model_validate, page[field or steps[-1]])
            if (cursor := page["next_cursor"]) is None:
                return
