"""Join a network's reports into a snapshot. Reports that are each valid always give a valid snapshot."""

import math
from collections.abc import Iterable, Mapping

from cellweave.snapshot import Ap, Snapshot, User
from cellweave_service.measurements.report import ReceivedReport, Report
from cellweave_service.network import NetworkSettings

# The ends of the snapshot format's ranges, which scaling and summing could otherwise pass.
WEAKEST_RX_DBM = -300.0
LOUDEST_NOISE_DBM = 50.0


def snapshot_from_stored(network: NetworkSettings, stored: Iterable[bytes]) -> Snapshot:
    received = sorted(map(ReceivedReport.model_validate_json, stored), key=lambda item: item.sequence)
    return assemble_snapshot(network, [item.report for item in received])


def assemble_snapshot(network: NetworkSettings, reports: Iterable[Report]) -> Snapshot:
    """`reports` has one report for each AP, oldest first. A user belongs to the last AP that listed it.

    APs and users come out sorted by id, so that the order in which reports arrive does not change the plan.
    """
    by_ap = {report.ap: report for report in reports}
    listed = {user.id: (user, ap) for ap, report in by_ap.items() for user in report.users}
    return Snapshot(
        packet_bits=network.packet_bits,
        bands=network.bands,
        aps=[
            Ap(id=ap, max_power_dbm=report.max_power_dbm, x_m=report.x_m, y_m=report.y_m)
            for ap, report in sorted(by_ap.items())
        ],
        users=[_at_full_power(user, ap, by_ap) for _, (user, ap) in sorted(listed.items())],
    )


def _at_full_power(user: User, serving_ap: str, reports: Mapping[str, Report]) -> User:
    rx_dbm = {}
    unmanaged_mw = 0.0
    for ap, dbm in user.rx_dbm.items():
        report = reports.get(ap)
        if report is None:
            # No plan can turn this AP down, so to the planner it is noise.
            unmanaged_mw += 10 ** (dbm / 10)
            continue
        sent_dbm = report.max_power_dbm if report.reference_power_dbm is None else report.reference_power_dbm
        # More than was sent is no measurement, and says nothing about the channel.
        if dbm <= sent_dbm:
            rx_dbm[ap] = min(max(dbm + (report.max_power_dbm - sent_dbm), WEAKEST_RX_DBM), report.max_power_dbm)
    noise_dbm = user.noise_dbm
    if unmanaged_mw:
        noise_dbm = min(max(10 * math.log10(10 ** (noise_dbm / 10) + unmanaged_mw), noise_dbm), LOUDEST_NOISE_DBM)
    return user.model_copy(update={"rx_dbm": rx_dbm, "noise_dbm": noise_dbm, "serving_ap": serving_ap})
