"""From an allocation to the plan that states it and its figures."""

from pydantic import BaseModel

from cellweave.arrays import Floats
from cellweave.plan import ApPlan, Baseline, Plan, Segment, Summary, UserPlan
from cellweave.planners.options import SharingOptions
from cellweave.radio.allocation import Allocation
from cellweave.radio.network import Network
from cellweave.radio.scoring import figures_of, merit, shortfalls_of, status_of, user_rates_bps
from cellweave.radio.sharing import strongest_ap
from cellweave.run import Run
from cellweave.schema import Termination


def write_plan(
    planner: str,
    network: Network,
    allocation: Allocation,
    options: SharingOptions,
    termination: Termination,
    run: Run[BaseModel],
    may_fall_back: bool = True,
) -> Plan:
    """Round, score and write an allocation. Should `strongest-ap` beat it, that allocation is written instead."""
    allocation, fallback = allocation.rounded(), strongest_ap(network, options.objective).rounded()
    rate_bps, fallback_bps = user_rates_bps(network, allocation), user_rates_bps(network, fallback)
    if may_fall_back and merit(network, fallback_bps, options.objective) > merit(network, rate_bps, options.objective):
        allocation, rate_bps = fallback, fallback_bps
    figures, baseline = figures_of(network, allocation, rate_bps), figures_of(network, fallback, fallback_bps)
    summary = Summary(
        **dict(figures),
        solve_s=round(run.elapsed_s, 6),
        objective=options.objective,
        association=options.association,
        termination=termination,
        baseline=Baseline(**dict(baseline), planner="strongest-ap", status=status_of(baseline)),
    )
    aps, users = _parts(network, allocation, rate_bps)
    return Plan(
        planner=planner,
        status=status_of(figures),
        segments=_segments(network, allocation),
        aps=aps,
        users=users,
        summary=summary,
        shortfalls=shortfalls_of(network, allocation, rate_bps),
    )


def _segments(network: Network, allocation: Allocation) -> list[Segment]:
    segments, start_hz = [], 0.0
    for width_hz in allocation.width_hz.tolist():
        segments.append(Segment(band=network.band.id, start_hz=start_hz, width_hz=width_hz))
        start_hz = float(f"{start_hz + width_hz:.13g}")
    return segments


def _parts(network: Network, allocation: Allocation, rate_bps: Floats) -> tuple[list[ApPlan], list[UserPlan]]:
    shares: list[dict[str, list[float]]] = [{} for _ in network.ap_ids]
    serving: list[list[str]] = [[] for _ in network.user_ids]
    link_ap, link_user = network.link_ap[allocation.links], network.link_user[allocation.links]
    for ap, user, row in zip(link_ap.tolist(), link_user.tolist(), allocation.share.tolist(), strict=True):
        shares[ap][network.user_ids[user]] = row
        serving[user].append(network.ap_ids[ap])
    aps = zip(network.ap_ids, allocation.power.tolist(), shares, strict=True)
    users = zip(network.user_ids, serving, rate_bps.tolist(), strict=True)
    return (
        [ApPlan(id=ap, power=power, shares=own) for ap, power, own in aps],
        [UserPlan(id=user, aps=own, rate_bps=rate) for user, own, rate in users],
    )
