"""The radio model in plain float64 loops, written from docs/formats.md. It shares no code with the product."""

import math

import pytest


def sinr(user, ap, power, m):
    received = {other: 10 ** (dbm / 10) * power[other][m] for other, dbm in user["rx_dbm"].items()}
    return received.pop(ap) / (10 ** (user["noise_dbm"] / 10) + sum(received.values()))


def bits_per_hz(band, user, ap, power, m):
    cap = 10 ** (band.get("max_sinr_db", 30) / 10)
    return band.get("efficiency", 1) * math.log1p(min(sinr(user, ap, power, m), cap)) / math.log(2)


def rates_bps(snapshot, plan):
    (band,) = snapshot["bands"]
    users = {user["id"]: user for user in snapshot["users"]}
    power = {ap["id"]: ap["power"] for ap in plan["aps"]}
    rates = dict.fromkeys(users, 0.0)
    for ap in plan["aps"]:
        for name, shares in ap["shares"].items():
            for m, (segment, share) in enumerate(zip(plan["segments"], shares, strict=True)):
                if share:
                    rates[name] += segment["width_hz"] * share * bits_per_hz(band, users[name], ap["id"], power, m)
    return rates


def check_plan(snapshot, plan):
    """Assert that a plan keeps the physical limits and that its figures are true. Returns the rates by user id."""
    (band,) = snapshot["bands"]
    edge_hz = 0
    for segment in plan["segments"]:
        assert segment["width_hz"] > 0 and segment["start_hz"] >= edge_hz * (1 - 1e-9)
        edge_hz = segment["start_hz"] + segment["width_hz"]
    assert edge_hz <= band["bandwidth_hz"] * (1 + 1e-9)
    for kind in ("aps", "users"):
        assert [item["id"] for item in plan[kind]] == [item["id"] for item in snapshot[kind]]
    serving = {user["id"]: set() for user in snapshot["users"]}
    for ap in plan["aps"]:
        assert all(0 <= value <= 1 for row in (ap["power"], *ap["shares"].values()) for value in row)
        assert all(sum(column) <= 1 + 1e-9 for column in zip(*ap["shares"].values(), strict=True))
        for name in ap["shares"]:
            serving[name].add(ap["id"])
    rates, summary = rates_bps(snapshot, plan), plan["summary"]
    for user in plan["users"]:
        assert user["rate_bps"] == pytest.approx(rates[user["id"]], rel=1e-9)
        assert set(user["aps"]) == serving[user["id"]]
        assert len(user["aps"]) <= 1 or summary.get("association") != "single"

    demands = {user["id"]: user["demand_bps"] for user in snapshot["users"] if user["demand_bps"]}
    short = {name for name, demand in demands.items() if rates[name] <= demand}
    assert plan["status"] == ("overloaded" if short else "stable")
    assert {entry["user"] for entry in plan["shortfalls"]} == short
    if demands:
        assert summary["headroom"] == pytest.approx(min(rates[name] / demand for name, demand in demands.items()))
    if short or not demands:
        assert summary["mean_delay_s"] is None
    else:
        weighted = sum(demand * snapshot["packet_bits"] / (rates[name] - demand) for name, demand in demands.items())
        assert summary["mean_delay_s"] == pytest.approx(weighted / sum(demands.values()))
    return rates
