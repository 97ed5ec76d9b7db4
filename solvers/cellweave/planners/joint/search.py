"""A point of the search, and the moves that the stages make from it."""

from typing import NamedTuple

import numpy as np

from cellweave.arrays import Bools, Floats, Floats32, Ints
from cellweave.compiled import kernel
from cellweave.planners.joint.goals import Goal
from cellweave.planners.joint.kernels import LEAST_RATE, TINY, advance
from cellweave.planners.joint.lanes import LANES, load, padded, rows, total
from cellweave.planners.joint.layout import Layout
from cellweave.planners.joint.offers import best_offers
from cellweave.planners.joint.state import Candidates, Market, Pace, Radios
from cellweave.planners.joint.threads import Threads
from cellweave.radio.allocation import Allocation

STILL = Pace(power=0.0, share=0.0, price=1.0, width=0.0, momentum=0.0, optimism=0.0, least_share=0.0)
# An AP at its least power reaches its nearest listener at this fraction of the noise.
UNHEARD = 0.03
ENTRY_SHARE = 0.02
LEAST_STANDING = 0.02


class Saved(NamedTuple):
    """A copy of a point, to come back to."""

    links: Candidates
    width: Floats32
    power: Floats32
    share: Floats32
    rate: Floats
    price: Floats


class Search:
    """Powers, widths and candidate links with their shares, and the rates and prices that go with them."""

    def __init__(self, layout: Layout, goal: Goal, width: Floats, power: Floats, links: Ints, share: Floats) -> None:
        self.layout, self.goal = layout, goal
        ap_count, user_count = len(layout.aps), len(layout.users)
        loudest = np.full(ap_count, 100 * UNHEARD, np.float32)
        np.maximum.at(loudest, layout.channel.link_ap, layout.channel.link_snr)
        least = UNHEARD / loudest
        self.radios = Radios(
            rows(1, width),
            rows(ap_count, np.maximum(power, least[:, None])),
            least,
            *(rows(ap_count) for _ in range(3)),
        )
        blocks = -(-user_count // LANES)
        self.market = Market._make(
            [*(padded(user_count, 1.0) for _ in range(5)), *map(rows, (user_count, user_count, blocks))]
        )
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

    def advance(self, pace: Pace, steps: int, around: Bools | None = None) -> None:
        """Take steps everywhere, or only `around` some users."""
        layout = self.layout
        focus = layout.everywhere if around is None else layout.around(around)
        part = len(focus.user_blocks) / len(layout.everywhere.user_blocks)
        if part < 1:
            pace = pace._replace(width=0.0)
        state = layout.channel, self.links, self.radios, self.market, self.goal.curve
        work = (len(layout.links) + 7 * len(self.links.link)) * part
        self._threads.run(lambda count: advance(*state, pace, focus, count), steps, work)

    def refresh(self) -> None:
        """Bring the rates up to date after a change from outside the kernels."""
        self.advance(STILL, 0)
        self.market.last_log_rate[: len(self.layout.users)] = np.log2(self.rate)

    def save(self) -> Saved:
        width, power, share = self.radios.width.copy(), self.radios.power.copy(), self.links.share.copy()
        return Saved(self.links, width, power, share, self.rate, self.price)

    def restore(self, saved: Saved) -> None:
        self.links = saved.links
        self.radios.width[:], self.radios.power[:], self.links.share[:] = saved.width, saved.power, saved.share
        self.radios.velocity[:] = 0
        self.set_price(saved.price)
        self.refresh()

    def relink(self, links: Ints, share: Floats | Floats32) -> None:
        self.links = self.layout.candidates(links, share)
        self.refresh()

    def keep(self, kept: Bools) -> None:
        """Keep only some candidates. Their APs hand the shares of the others to those that are left."""
        self.relink(self.links.link[kept].astype(np.int64), self.links.share[kept])

    def candidate_rates(self) -> Floats:
        return _candidate_rates(self.links.share, self.links.bits, self.radios.width)

    def standing(self) -> Floats:
        """Each candidate's rate over that of its user's best candidate."""
        rates = self.candidate_rates()
        return rates / np.maximum.reduceat(rates, self.links.start[:-1])[self.links.user]

    def renew_candidates(self, allowed: Bools | bool = True, credit: Floats | float = 1.0) -> None:
        """Drop candidates that carry next to nothing, and give each user the link that it would bid for most.

        `credit` is how much of a new link's rate each user counts; with 0 it gets no offer.
        """
        kept = (self.standing() >= LEAST_STANDING) & allowed
        offers = best_offers(self.layout.channel, self.links, self.radios, self.market, self.price * credit)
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


@kernel
def _candidate_rates(share: Floats32, bits: Floats32, width: Floats32) -> Floats:
    return np.array([total(load(share, c) * load(bits, c) * load(width, 0)) + TINY for c in range(len(share))])
