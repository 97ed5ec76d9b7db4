import random

import pytest

from cellweave import Snapshot
from cellweave_service.measurements.assemble import assemble_snapshot
from cellweave_service.measurements.report import Report
from cellweave_service.network import NetworkSettings
from service.harness import SETTINGS, TWO_CELLS, report


def assemble(*reports):
    return assemble_snapshot(NetworkSettings(**SETTINGS), [Report(**fields) for fields in reports])


def test_readings_are_scaled_by_the_reference_power_of_the_ap_that_was_heard():
    snapshot = assemble(report("a", {"u": {"a": -60, "b": -80}}), report("b", reference_power_dbm=13))
    assert snapshot.users[0].rx_dbm == {"a": -60, "b": -70}


def test_an_ap_that_does_not_report_counts_as_noise():
    (user,) = assemble(report("a", {"u": {"a": -60, "stranger": -95}})).users
    assert user.rx_dbm == {"a": -60}
    assert user.noise_dbm == pytest.approx(-95 + 3.0103)


def test_a_reading_above_what_was_sent_is_left_out():
    (user,) = assemble(report("a", {"u": {"a": -60, "b": 100}}), report("b")).users
    assert (user.rx_dbm, user.noise_dbm) == ({"a": -60}, -95)


def test_a_user_belongs_to_the_last_ap_that_listed_it():
    (user,) = assemble(report("b", {"u": {"b": -60}}), report("a", {"u": {"a": -50}})).users
    assert (user.serving_ap, user.rx_dbm) == ("a", {"a": -50})


def test_the_order_of_arrival_does_not_matter():
    assert assemble(*TWO_CELLS) == assemble(*reversed(TWO_CELLS))


def random_reports(rng):
    def names():
        return rng.sample("abcd", rng.randint(0, 4))

    def dbm(low, high):
        return rng.choice([low, high, rng.uniform(low, high)])

    def user(name):
        heard = {ap: dbm(-300, 100) for ap in names()}
        return {"id": name, "demand_bps": 1, "noise_dbm": dbm(-200, 50), "rx_dbm": heard, "serving_ap": "z"}

    return [
        {
            "ap": ap,
            "max_power_dbm": dbm(-50, 100),
            "reference_power_dbm": rng.choice([None, dbm(-50, 100)]),
            "users": [user(name) for name in names()],
        }
        for ap in names()
    ]


def test_any_valid_reports_give_a_valid_snapshot_with_every_user_once():
    for seed in range(500):
        reports = random_reports(random.Random(seed))
        snapshot = Snapshot.model_validate_json(assemble(*reports).model_dump_json())
        assert [user.id for user in snapshot.users] == sorted({u["id"] for fields in reports for u in fields["users"]})
