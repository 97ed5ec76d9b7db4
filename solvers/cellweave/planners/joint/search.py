"""A point of the search, and the moves that the stages make from it."""

import numpy as np

from cellweave.arrays import Bools, Floats, Floats32, Ints
from cellweave.planners.joint.goals import Goal
from cellweave.planners.joint.kernels import LEAST_RATE, advance
from cellweave.planners.joint.lanes import LANES, padded, rows
from cellweave.planners.joint.layout import Layout
from cellweave.planners.joint.offers import best_offers
from cellweave.planners.joint.state import Market, Pace, Radios
from cellweave.planners.joint.threads import Threads
from cellweave.radio.allocation import Allocation

STILL = Pace(power=0.0, share=0.0, price=0.0, width=0.0, momentum=0.0, optimism=0.0, least_share=0.0)
# An AP at its least power reaches its nearest listener at this fraction of the noise.
UNHEARD = 0.03
ENTRY_SHARE = 0.02


class Search:
    """Powers, widths and candidate links with their shares, and the rates and prices that go with them."""

    def __init__(self, layout: Layout, goal: Goal, width: Floats, power: Floats, links: Ints, share: Floats) -> None:
        self.layout, self.goal = layout, goal
        ap_count, user_count = len(layout.aps), len(layout.users)
        loudest = np.full(ap_count, 100 * UNHEARD, np.float32)
        np.maximum.at(loudest, layout.channel.link_ap, layout.channel.link_snr)
        least = UNHEARD / loudest
        self.radios = Radios(
            rows(1, width), rows(ap_count, np.maximum(power, least[:, None])), least, rows(ap_count), rows(ap_count)
        )
        vectors = [padded(user_count, 1.0) for _ in range(4)]
        self.market = Market(*vectors, rows(user_count), rows(user_count), rows(len(vectors[0]) // LANES))
        self._threads = Threads(len(layout.links))
        self.relink(links, share)

    @property
    def rate(self) -> Floats:
        return np.maximum(self.market.rate[: len(self.layout.users)], LEAST_RATE, dtype=np.float64)

    @property
    def price(self) -> Floats:
        return self.market.price[: len(self.layout.users)].astype(np.float64)

    @property
    def is_single(self) -> bool:
        return len(self.links.link) == len(self.layout.users)

    def set_price(self, price: Floats) -> None:
        count = len(price)
        self.market.price[:count], self.market.log_price[:count] = price, np.log2(price)

    def advance(self, pace: Pace, steps: int) -> None:
        state = self.layout.channel, self.links, self.radios, self.market, self.goal.curve
        work = (len(self.layout.links) + 7 * len(self.links.link)) * max(steps, 0.4)
        self._threads.run(lambda: advance(*state, pace, steps), work)

    def refresh(self) -> None:
        """Bring the rates up to date after a change from outside the kernels."""
        self.advance(STILL, 0)
        self.market.last_log_rate[: len(self.layout.users)] = np.log2(self.rate)

    def relink(self, links: Ints, share: Floats | Floats32) -> None:
        self.links = self.layout.candidates(links, share)
        self.refresh()

    def keep(self, kept: Bools) -> None:
        """Keep only some candidates. Their APs hand the shares of the others to those that are left."""
        self.relink(self.links.link[kept].astype(np.int64), self.links.share[kept])

    def candidate_rates(self) -> Floats:
        return np.einsum("cm,cm->c", self.links.share * self.radios.width, self.links.bits).astype(np.float64) + 1e-30

    def standing(self) -> Floats:
        """Each candidate's rate over that of its user's best candidate."""
        rates = self.candidate_rates()
        return rates / np.maximum.reduceat(rates, self.links.start[:-1])[self.links.user]

    def renew_candidates(self, least_standing: float) -> None:
        """Drop candidates that carry next to nothing, and give each user the link that it would bid for most."""
        kept = self.standing() >= least_standing
        offers = best_offers(self.layout.channel, self.links, self.radios, self.market)
        links = np.concatenate([self.links.link[kept], offers[offers >= 0]])
        order = np.argsort(links, kind="stable")
        share = np.full((len(links), LANES), ENTRY_SHARE, np.float32)
        share[: np.count_nonzero(kept)] = self.links.share[kept]
        self.relink(links[order], share[order])

    def allocation(self) -> Allocation:
        """The point as it stands, in the network's own order."""
        layout, width = self.layout, self.radios.width[0].astype(np.float64)
        used = width > 0
        power = np.empty((len(layout.aps), LANES))
        power[layout.aps] = self.radios.power
        links = layout.links[self.links.link]
        order = np.argsort(links)
        share = self.links.share[order].astype(np.float64)
        # float32 sums can pass 1 by a few units in the last place, the more so the more users an AP has.
        share /= np.maximum(layout.share_totals(self.links), 1)[self.links.ap[order]]
        if not used.all():
            power, share = power[:, used], share[:, used]
        width_hz = width[used] / width.sum() * layout.network.band.bandwidth_hz
        return Allocation(width_hz, power, links[order], share)
