"""The best way for APs to divide one segment among their users, in closed form."""

import numpy as np

from cellweave.arrays import Floats, Ints, sum_by
from cellweave.plan import Objective
from cellweave.radio.allocation import Allocation
from cellweave.radio.network import Network
from cellweave.radio.scoring import user_rates_bps

# The part of the total that `sum-rate` gives up so that no user gets nothing.
TRICKLE = 0.005
LEAST_SHARE = 2e-7


def strongest_ap(network: Network, objective: Objective) -> Allocation:
    """Every AP at full power, or at its budget, on the whole band, and every user on the AP that it hears best."""
    power, links = network.hardware.most_level[:, None], network.link_start[:-1][network.servable]
    width_hz = np.array([network.band.bandwidth_hz])
    capacity_bps = user_rates_bps(network, Allocation(width_hz, power, links, np.ones((len(links), 1))))[
        network.servable
    ]
    load = (network.demand_bps[network.servable] / np.maximum(capacity_bps, 1e-100)).clip(1e-100, 1e100)
    share = best_shares(network.link_ap[links], load, capacity_bps, objective)
    return Allocation(width_hz, power, links, share[:, None])


def best_shares(ap: Ints, load: Floats, capacity_bps: Floats, objective: Objective) -> Floats:
    """Each user's share of its AP. `capacity_bps` is its rate with all of the AP, and `load` its demand over that."""

    def ap_sum(values: Floats) -> Floats:
        return sum_by(ap, values, 0)[ap]

    match objective:
        case "delay":
            # Each gets its load, and the rest goes by the root of the load. An overloaded AP scales all alike.
            root = np.sqrt(load)
            weight = load + np.maximum(1 - ap_sum(load), 0) * root / ap_sum(root)
        case "capacity":
            weight = load
        case "proportional-fair":
            weight = np.ones(len(ap))
        case "sum-rate":
            order = np.lexsort((-capacity_bps, ap))
            weight = TRICKLE / ap_sum(np.ones(len(ap)))
            weight[order[np.diff(ap[order], prepend=-1) != 0]] += 1 - TRICKLE
    share: Floats = np.maximum(weight / ap_sum(weight), LEAST_SHARE)
    return share / ap_sum(share)
