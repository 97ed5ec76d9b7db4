import json
import re
import socket
from urllib.parse import quote

import httpx
import pytest

from cellweave import planner_names
from cellweave_service.api.bodies import MAX_BODY_BYTES
from service.harness import SETTINGS, TOKEN, TWO_CELLS, ok, refusal, report


def test_every_route_under_v1_needs_the_token_and_the_others_need_none(service):
    paths = service.get("/openapi.json")["paths"]
    assert len(paths) >= 13
    with httpx.Client(base_url=service.http.base_url, trust_env=False) as stranger:
        for path, methods in paths.items():
            if not path.startswith("/v1"):
                assert stranger.get(path).status_code == 200
                continue
            for method in methods:
                for header in (b"", b"Bearer wrong", "Bearer é".encode(), f"Basic {TOKEN}".encode()):
                    url = re.sub(r"\{.*?\}", "x", path)
                    response = stranger.request(method, url, headers={"Authorization": header}, content="{")
                    assert "token" in refusal(response, 401).lower()
                    assert response.headers["www-authenticate"] == "Bearer"


def test_the_openapi_document_is_whole_and_lists_the_planners(service):
    document = service.get("/openapi.json")
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/(.*?)"', json.dumps(document))) <= schemas.keys()
    assert schemas["NetworkSettings"]["properties"]["planner"]["enum"] == planner_names()


def test_settings_read_back_and_replacing_them_keeps_the_reports(service):
    network = service.network(name="kept", period_s=30, options={"objective": "capacity"})
    stored = service.get(network)
    assert (stored["period_s"], stored["planner"], stored["options"]) == (30, "joint", {"objective": "capacity"})
    ok(service.http.put(network, json=stored | {"packet_bits": 12_000}))
    snapshot = service.get(f"{network}/snapshot")
    assert (snapshot["packet_bits"], len(snapshot["aps"])) == (12_000, 2)
    assert {"id": "kept"} in service.get("/v1/networks")["networks"]


def test_a_report_replaces_its_aps_last_and_the_newest_holds_a_shared_user(service):
    network = service.network()
    assert ok(service.http.post(f"{network}/reports", json=report("a", {"u2": {"a": -50}}))) == {"accepted": 1}
    (user,) = service.get(f"{network}/snapshot")["users"]
    assert (user["id"], user["serving_ap"], user["rx_dbm"]) == ("u2", "a", {"a": -50})
    batch = [report("b"), report("a", {"u2": {"a": -50}}), report("b", {"u2": {"b": -40}})]
    assert ok(service.http.post(f"{network}/reports", json=batch)) == {"accepted": 3}
    assert [user["serving_ap"] for user in service.get(f"{network}/snapshot")["users"]] == ["b"]


def test_a_body_may_have_a_byte_order_mark_and_no_content_type(service):
    body = json.dumps(TWO_CELLS).encode("utf-8-sig")
    assert ok(service.http.post(f"{service.network([])}/reports", content=body)) == {"accepted": 2}


TWICE = report("a", {"u": {}})
TWICE["users"] *= 2


@pytest.mark.parametrize(
    ("method", "route", "body", "status", "words"),
    [
        ("PUT", "", {"packet_bits": 1}, 422, "bands: missing"),
        ("PUT", "", SETTINGS | {"period": 5}, 422, "did you mean 'period_s'"),
        ("PUT", "", SETTINGS | {"planner": "jiont"}, 422, "did you mean 'joint'"),
        ("PUT", "", SETTINGS | {"options": {"objective": "joy"}}, 422, "options of joint: objective"),
        ("POST", "/jobs", {"planner": "nope"}, 422, "unknown planner 'nope'"),
        ("POST", "/jobs", {"options": {"sead": 1}}, 422, "did you mean 'seed'"),
        ("POST", "/jobs", [], 422, "should be an object"),
        (
            "POST",
            "/reports",
            [report("c"), report("d", {"u": {"d": float("nan")}})],
            422,
            "[1].users[0] ('u').rx_dbm.d",
        ),
        ("POST", "/reports", TWICE, 422, "duplicate id 'u'"),
        ("POST", "/reports", [report("c") | {"user": []}], 422, "did you mean 'users'"),
        ("POST", "/reports", report("\ud800"), 400, "not JSON"),
        ("POST", "/reports", b'{"ap": ', 400, "line 1 column"),
        ("POST", "/reports", b"[" * 5000, 400, "recursion limit"),
        ("POST", "/reports", b'"\xff"', 400, "UTF-8"),
        ("GET", "/plans/latest", None, 404, "no plan yet"),
        ("GET", "/plans/x", None, 404, "no plan 'x'"),
        ("GET", "/aps/a/plan", None, 404, "no plan yet"),
        ("GET", "/plans?limit=0", None, 422, "query.limit"),
        ("GET", "/plans?cursor=x", None, 422, "query.cursor"),
        ("GET", "/plans/%FF", None, 400, "UTF-8"),
        ("GET", "x" * 300, None, 422, "path.network"),
        ("GET", "/nothing", None, 404, "no route"),
        ("PATCH", "/reports", None, 405, "no route answers PATCH"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_by_name_and_changes_nothing(service, method, route, body, status, words):
    network = service.network()
    before = service.get(network), service.get(f"{network}/snapshot")
    content = body if body is None or isinstance(body, bytes) else json.dumps(body)
    assert words in refusal(service.http.request(method, network + route, content=content), status)
    assert (service.get(network), service.get(f"{network}/snapshot")) == before


def test_a_missing_network_or_job_is_named(service):
    for route in ("", "/snapshot", "/plans", "/plans/latest", "/plans/1", "/aps/a/plan"):
        assert "no network 'absent'" in refusal(service.http.get(f"/v1/networks/absent{route}"), 404)
    for route, body in (("reports", TWO_CELLS), ("jobs", {})):
        assert "no network 'absent'" in refusal(service.http.post(f"/v1/networks/absent/{route}", json=body), 404)
    for method in ("GET", "DELETE"):
        assert "no job 'absent'" in refusal(service.http.request(method, "/v1/jobs/absent"), 404)


def test_a_network_with_no_reports_cannot_be_planned(service):
    assert "no reports" in refusal(service.http.post(f"{service.network([])}/jobs"), 409)


def test_a_body_past_the_limit_is_refused_before_it_is_sent(service):
    head = f"POST {service.network()}/reports HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n"
    with socket.create_connection((service.http.base_url.host, service.http.base_url.port), timeout=60) as connection:
        connection.sendall(f"{head}Content-Length: {MAX_BODY_BYTES + 1}\r\n\r\n".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_ids_are_free_text(service):
    names = ["site/1", "site%2F1", "site:reports", "site", "Büro 東京 ?#*{}", "line\nend\n", "a/plans"]
    networks = {name: service.network([report(name, {name: {name: -60}})], name=name) for name in names}
    for name, network in networks.items():
        plan = service.plan(network, planner="strongest-ap")
        assert [plan["network"], *(ap["id"] for ap in plan["aps"])] == [name, name]
        part = service.get(f"{network}/aps/{quote(name, safe='')}/plan")
        assert (part["id"], list(part["shares"])) == (name, [name])


def test_reports_are_counted(service):
    network = service.network()
    before = [service.metric("cellweave_reports_total", outcome=outcome) for outcome in ("accepted", "refused")]
    service.http.post(f"{network}/reports", json=TWO_CELLS)
    service.http.post(f"{network}/reports", json={})
    after = [service.metric("cellweave_reports_total", outcome=outcome) for outcome in ("accepted", "refused")]
    assert after == [before[0] + 2, before[1] + 1]
