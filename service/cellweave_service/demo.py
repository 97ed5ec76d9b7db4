"""The demo: a throwaway service plans a generated city, driven over HTTP as APs and an operator would drive it."""

import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx
from pydantic import SecretStr

from cellweave import Plan, Snapshot
from cellweave.plan import Figures
from cellweave.synthetic import generate_city
from cellweave_service.jobs.job import UNFINISHED
from cellweave_service.measurements.report import reports_of
from cellweave_service.runtime.logs import configure_logging
from cellweave_service.runtime.supervisor import Supervisor
from cellweave_service.settings import Settings

NETWORK = "/v1/networks/demo"
# A busy hour. The gain in headroom, unlike that in delay, hardly depends on this choice.
PACKETS_PER_S = 3


def run_demo(ap_count: int, seed: int, say: Callable[[str], None]) -> None:
    city = generate_city(ap_count, packets_per_s=PACKETS_PER_S, seed=seed)
    token = secrets.token_urlsafe()
    configure_logging("demo", "warning")
    with tempfile.TemporaryDirectory(prefix="cellweave-demo-") as directory:
        # Built without the environment: a CELLWEAVE_REDIS_URL there would point the demo at a live store.
        settings = Settings.model_construct(
            port=0, data_dir=Path(directory), operator_token=SecretStr(token), workers=1, log_level="warning"
        )
        with Supervisor(settings, announce=lambda _: None) as supervisor:
            supervisor.start()
            say(f"Started the API at {supervisor.url}, a worker and a store.")
            headers = {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=supervisor.url, headers=headers, timeout=60, trust_env=False) as client:
                _report(client, city)
                say(f"{len(city.aps):,} APs reported {len(city.users):,} users over HTTP.")
                say("Planning. The first run after an install also compiles the kernels.")
                say("\n" + describe_gain(_plan(client, supervisor)))


def describe_gain(plan: Plan) -> str:
    ours, theirs = plan.summary, plan.summary.baseline
    assert theirs is not None
    lines = [f"{'':14}{'mean delay':>12}{'headroom':>10}{'users short':>13}"]
    lines += [_row(theirs.planner, theirs), _row(plan.planner, ours), ""]
    gains = []
    if ours.mean_delay_s and theirs.mean_delay_s:
        gains.append(f"{theirs.mean_delay_s / ours.mean_delay_s:.1f}x lower delay")
    if ours.headroom and theirs.headroom:
        gains.append(f"{ours.headroom / theirs.headroom:.1f}x the headroom")
    lines.append(f"Gain over {theirs.planner}: {' and '.join(gains) or 'see above'}, planned in {ours.solve_s:.2f} s.")
    lines.append("Headroom is how many times today's traffic the plan could carry for every user.")
    return "\n".join(lines)


def _row(name: str, figures: Figures) -> str:
    delay = "overloaded" if figures.mean_delay_s is None else f"{figures.mean_delay_s * 1e3:,.1f} ms"
    return f"{name:14}{delay:>12}{figures.headroom or 0:>10.2f}{figures.short_users or 0:>13,}"


def _report(client: httpx.Client, city: Snapshot) -> None:
    settings = city.model_dump(include={"packet_bits", "bands"}) | {"period_s": None, "grace_s": None}
    _json(client.put(NETWORK, json=settings))
    for report in reports_of(city):
        _json(client.post(f"{NETWORK}/reports", json=report.model_dump(mode="json", exclude_none=True)))


def _plan(client: httpx.Client, supervisor: Supervisor) -> Plan:
    job = _json(client.post(f"{NETWORK}/jobs", json={}))
    while job["state"] in UNFINISHED:
        supervisor.tend()
        job = _json(client.get(f"/v1/jobs/{job['id']}"))
    if job["state"] != "succeeded":
        raise SystemExit(f"The demo's job {job['state']}: {job['error']}")
    return Plan.model_validate(_json(client.get(f"{NETWORK}/plans/latest")))


def _json(response: httpx.Response) -> Any:
    return response.raise_for_status().json()
