"""The one scorer: every figure that a plan reports comes from here, in float64, from the rounded allocation."""

import numpy as np

from cellweave.arrays import Bools, Floats, Ints
from cellweave.compiled import kernel
from cellweave.plan import Figures, Objective, Shortfall, Status
from cellweave.radio.allocation import Allocation
from cellweave.radio.network import Network

INTERFERERS_NAMED = 3


def user_rates_bps(network: Network, allocation: Allocation) -> Floats:
    """The sum of efficiency * width * share * log2(1 + min(SINR, cap)), with every AP at its planned power."""
    links = network.link_start, network.link_ap, network.link_snr
    held = network.link_user[allocation.links], allocation.links, allocation.share
    nats_hz = _user_nats_hz(*links, *held, allocation.power, allocation.width_hz, network.max_sinr)
    rate_bps: Floats = nats_hz * (network.band.efficiency / np.log(2))
    return rate_bps


@kernel
def _user_nats_hz(
    start: Ints,
    link_ap: Ints,
    link_snr: Floats,
    users: Ints,
    links: Ints,
    share: Floats,
    power: Floats,
    width_hz: Floats,
    max_sinr: float,
) -> Floats:
    nats_hz, rest = np.zeros(len(start) - 1), np.empty(len(width_hz))
    for at, link in enumerate(links):
        rest[:] = 1.0
        for other in range(start[users[at]], start[users[at] + 1]):
            if other != link:
                snr, its_power = link_snr[other], power[link_ap[other]]
                for m in range(len(rest)):
                    rest[m] += snr * its_power[m]
        for m in range(len(rest)):
            if share[at, m]:
                sinr = min(link_snr[link] * power[link_ap[link], m] / rest[m], max_sinr)
                nats_hz[users[at]] += width_hz[m] * share[at, m] * np.log1p(sinr)
    return nats_hz


def falls_short(network: Network, rate_bps: Floats) -> Bools:
    return (network.demand_bps > 0) & (rate_bps <= network.demand_bps)


def status_of(figures: Figures) -> Status:
    return "overloaded" if figures.short_users else "stable"


def figures_of(network: Network, allocation: Allocation, rate_bps: Floats) -> Figures:
    """Each user is an M/M/1 queue, so its delay is packet_bits / (rate - demand)."""
    demand_bps = network.demand_bps
    busy, short = demand_bps > 0, falls_short(network, rate_bps)
    stable = busy & ~short
    delay_s = headroom = geometric_mean_bps = None
    if stable.any():
        delays_s = network.packet_bits / (rate_bps - demand_bps)[stable]
        delay_s = float(np.average(delays_s, weights=demand_bps[stable] / demand_bps[stable].max()))
    if busy.any():
        with np.errstate(over="ignore"):
            headroom = float(min((rate_bps[busy] / demand_bps[busy]).min(), np.finfo(float).max))
    if network.servable.any():
        with np.errstate(divide="ignore"):
            geometric_mean_bps = float(np.exp(np.log(rate_bps[network.servable]).mean()))
    level = allocation.level
    power_w = network.hardware.power_w(level)
    return Figures(
        mean_delay_s=None if short.any() else delay_s,
        headroom=headroom,
        sum_rate_bps=float(rate_bps.sum()),
        geometric_mean_rate_bps=geometric_mean_bps,
        short_users=int(short.sum()),
        stable_mean_delay_s=delay_s,
        power_w=power_w,
        bits_per_joule=float(np.minimum(rate_bps, demand_bps).sum() / power_w) if power_w else None,
        sleeping_aps=int(np.count_nonzero(level == 0)),
    )


def merit(network: Network, rate_bps: Floats, objective: Objective) -> tuple[float, ...]:
    """A key by which the better of two allocations is the larger. It looks only at users who can be served."""
    rate_bps, demand_bps = rate_bps[network.servable], network.demand_bps[network.servable]
    if not rate_bps.all():
        return (-np.inf,)
    with np.errstate(over="ignore"):
        match objective:
            case "delay":
                stable = rate_bps > demand_bps
                if not stable.all():
                    return -float((~stable).sum()), float(np.log(rate_bps[~stable] / demand_bps[~stable]).sum())
                return 0.0, -float((demand_bps / (rate_bps - demand_bps)).sum())
            case "capacity":
                return (float((rate_bps / demand_bps).min(initial=np.inf)),)
            case "proportional-fair":
                return (float(np.log(rate_bps).sum()),)
            case "sum-rate":
                return (float(rate_bps.sum()),)


def shortfalls_of(network: Network, allocation: Allocation, rate_bps: Floats) -> list[Shortfall]:
    """The users who get no more than their demand, worst first, each with the APs that limit it."""
    short = np.flatnonzero(falls_short(network, rate_bps))
    short = short[np.argsort(rate_bps[short] / network.demand_bps[short], kind="stable")]
    return [_shortfall(network, allocation, int(user), float(rate_bps[user])) for user in short]


def _shortfall(network: Network, allocation: Allocation, user: int, rate_bps: float) -> Shortfall:
    first, end = network.link_start[user : user + 2]
    demand_bps = float(network.demand_bps[user])
    found = Shortfall(
        user=network.user_ids[user], demand_bps=demand_bps, rate_bps=rate_bps, cause="unreachable", limiting_aps=[]
    )
    if first == end:
        return found
    aps, snr = network.link_ap[first:end], network.link_snr[first:end]
    own = slice(*np.searchsorted(allocation.links, (first, end)))
    serving = allocation.links[own] - first
    used_hz = allocation.share[own].sum(axis=0) * allocation.width_hz
    interference = snr * (allocation.power[aps] @ used_hz) / max(used_hz.sum(), 1e-30)
    interference[serving] = 0
    loudest = np.argsort(-interference, kind="stable")[:INTERFERERS_NAMED]
    # An AP heard below the noise limits nobody.
    found.limiting_aps = [network.ap_ids[ap] for ap in aps[[*serving, *loudest[interference[loudest] > 1]]]]
    alone_bps = network.band.efficiency * network.band.bandwidth_hz * np.log2(1 + min(snr[0], network.max_sinr))
    found.cause = "congestion" if alone_bps > demand_bps else "weak_signal"
    return found
