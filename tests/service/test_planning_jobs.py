import subprocess
import sys

import pytest
from oracle import check_plan

from cellweave.synthetic import generate_city
from cellweave_service.measurements.report import reports_of
from service.harness import alive, ok, refusal, wait_for


def test_a_city_goes_in_as_reports_and_comes_out_as_a_sound_plan(service):
    city = generate_city(30, packets_per_s=5, seed=3)
    original = city.model_dump(exclude_none=True)
    network = service.network([], packet_bits=city.packet_bits, bands=original["bands"])
    for report in reports_of(city):
        ok(service.http.post(f"{network}/reports", json=report.model_dump(exclude_none=True)))
    snapshot = service.get(f"{network}/snapshot")
    assert {u["id"]: u["rx_dbm"] for u in snapshot["users"]} == {user.id: user.rx_dbm for user in city.users}

    response = service.http.post(f"{network}/jobs", json={})
    assert (response.status_code, response.json()["state"]) == (202, "queued")
    job = service.job_when(response.json()["id"])
    assert (job["state"], job["attempts"]) == ("succeeded", 1)
    assert service.get(response.headers["location"]) == job

    plan = service.get(f"{network}/plans/latest")
    check_plan(snapshot, plan)
    assert (plan["id"], plan["planner"], plan["status"]) == (job["plan_id"], "joint", "stable")
    assert plan["summary"]["headroom"] > plan["summary"]["baseline"]["headroom"]
    for ap in plan["aps"]:
        part = service.get(f"{network}/aps/{ap['id']}/plan")
        assert part == ap | {"plan_id": plan["id"], "segments": plan["segments"]}
    assert "'ghost' is not in the plan" in refusal(service.http.get(f"{network}/aps/ghost/plan"), 404)


def test_a_job_overrides_the_networks_options_and_starts_from_its_planners_last_plan(service):
    network = service.network(options={"objective": "capacity"})
    first = service.plan(network, planner="full-reuse")
    second = service.plan(network, options={"association": "multi"})
    third = service.plan(network, options={"objective": "delay"})
    assert [
        (plan["planner"], plan["summary"]["objective"], plan["summary"]["association"], plan["warm_start_id"])
        for plan in (first, second, third)
    ] == [
        ("full-reuse", "capacity", "single", None),
        ("joint", "capacity", "multi", None),
        ("joint", "delay", "single", second["id"]),
    ]


def test_the_newest_plans_are_kept_and_paged(service):
    network = service.network(planner="strongest-ap")
    assert service.get(f"{network}/plans") == {"plans": [], "next_cursor": None}
    dropped, *kept = [service.plan(network)["id"] for _ in range(4)]
    first = service.get(f"{network}/plans", limit=2)
    last = service.get(f"{network}/plans", limit=2, cursor=first["next_cursor"])
    assert [entry["id"] for entry in first["plans"] + last["plans"]] == kept[::-1]
    assert last["next_cursor"] is None
    assert first["plans"][0]["summary"] == service.get(f"{network}/plans/latest")["summary"]
    refusal(service.http.get(f"{network}/plans/{dropped}"), 404)


def test_a_job_shows_in_the_metrics(service):
    def read():
        return [
            service.metric("cellweave_jobs_total", planner="full-reuse", outcome="succeeded"),
            service.metric("cellweave_solve_seconds_count", planner="full-reuse"),
            service.metric("cellweave_solve_seconds_bucket", planner="full-reuse", le="300.0"),
            service.metric("cellweave_queue_wait_seconds_count"),
        ]

    before = read()
    service.plan(service.network(), planner="full-reuse")
    assert read() == [count + 1 for count in before]
    assert service.metric("cellweave_solve_seconds_sum", planner="full-reuse") > 0
    assert service.metric("cellweave_workers") == service.get("/readyz")["workers"] == 1
    lines = service.http.get("/metrics").text.splitlines()
    assert all(line.startswith(("cellweave_", "# ")) for line in lines)


@pytest.fixture
def stuck(service):
    """A network with one plan, a running job on it, and the solver that is frozen in that job."""
    network = service.network()
    service.plan(network)
    solver = service.child("solver")
    solver.suspend()
    job_id = service.job_when(service.submit(network), ["running"])["id"]
    yield network, job_id, solver
    service.http.delete(f"/v1/jobs/{job_id}")


def test_cancelling_kills_the_solve_and_leaves_no_plan(service, stuck):
    network, running, solver = stuck
    queued = service.submit(network)
    assert (service.metric("cellweave_queue_depth"), service.metric("cellweave_jobs_running")) == (1, 1)
    before = service.metric("cellweave_jobs_total", planner="joint", outcome="cancelled")
    for job_id in (queued, running, running):
        assert ok(service.http.delete(f"/v1/jobs/{job_id}"))["state"] == "cancelled"
    wait_for(lambda: not alive(solver), "the solver to be killed")
    done = service.plan(network)["job_id"]
    assert ok(service.http.delete(f"/v1/jobs/{done}"))["state"] == "succeeded"
    assert len(service.get(f"{network}/plans")["plans"]) == 2
    assert service.metric("cellweave_jobs_total", planner="joint", outcome="cancelled") == before + 2
    assert (service.metric("cellweave_queue_depth"), service.metric("cellweave_jobs_running")) == (0, 0)


def test_a_job_whose_solver_keeps_dying_fails_after_three_attempts(service, stuck):
    network, job_id, solver = stuck
    while (job := service.get(f"/v1/jobs/{job_id}"))["state"] == "running":
        solver.kill()
        wait_for(lambda: not alive(solver), "the solver to die")  # noqa: B023
        solver = service.child("solver")
    assert (job["state"], job["attempts"]) == ("failed", 3)
    assert "3 attempts" in job["error"]
    assert service.plan(network)["status"] == "stable"


def test_the_api_and_the_worker_load_no_numerical_library():
    modules = "cellweave_service.api.server, cellweave_service.jobs.worker"
    code = f"import sys, {modules}; print(sorted({{'numpy', 'numba'}} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
