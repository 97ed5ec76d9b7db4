"""Powers that must be one of a few steps, or 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellweave.arrays import Bools, Floats
from cellweave.planners.joint.layout import Layout
from cellweave.planners.joint.search import Search

MOST_ROUNDS = 12
# Below this fraction of its lowest step, a power rounds to 0.
OFF_BELOW = 0.08
# A power within this factor of a step, or this fraction of the lowest, is left free until the end.
NEAR, FAINT = 1.25, 0.002
FIXED_PER_ROUND = 0.25
LEAST_USEFUL_WIDTH = 0.005


@dataclass(frozen=True)
class PowerSteps:
    """[AP in layout order, step]: rising fractions of peak power. A short list repeats its last step."""

    table: Floats
    stepped: Bools
    """By AP. The others may take any power."""

    @classmethod
    def on_off(cls, layout: Layout) -> "PowerSteps":
        return cls(np.ones((len(layout.aps), 1)), np.ones(len(layout.aps), bool))

    def nearest(self, power: Floats) -> Floats:
        edges = np.sqrt(self.table[:, 1:] * self.table[:, :-1])
        index = np.zeros(power.shape, np.int64)
        for edge in edges.T:
            index += power > edge[:, None]
        rounded = np.take_along_axis(self.table, index, axis=1) * (power >= OFF_BELOW * self.table[:, :1])
        return np.where(self.stepped[:, None], rounded, power)

    def fix_gradually(self, search: Search, rng: np.random.Generator) -> Iterator[None]:
        """Fix a part of the powers that lie far from any step, then yield so that the search can make up for it."""
        free = np.ones(search.radios.power.shape, bool)
        for done in range(MOST_ROUNDS):
            power = search.radios.power.astype(np.float64)
            target = self.nearest(power)
            faint = np.maximum(FAINT * self.table[:, :1], 2 * search.radios.least_power[:, None])
            far = free & np.where(target > 0, (power > NEAR * target) | (target > NEAR * power), power > faint)
            if not far.any():
                return
            chosen = far & (rng.random(far.shape) < FIXED_PER_ROUND + done / (2 * MOST_ROUNDS))
            free &= ~chosen
            _fix(search, chosen, target)
            yield

    def fix_all(self, search: Search) -> None:
        """Round every power. An AP whose user would be left with nothing keeps that user's best segment on."""
        target, links = self.nearest(search.radios.power.astype(np.float64)), search.links
        best = np.flatnonzero(search.standing() == 1)
        useful = (target[links.ap[best]] > 0) & (search.radios.width[0] > LEAST_USEFUL_WIDTH)
        dark = best[~useful.any(axis=1)]
        segment = (links.bits[dark] * search.radios.width).argmax(axis=1)
        target[links.ap[dark], segment] = self.table[links.ap[dark], 0]
        _fix(search, np.broadcast_to(self.stepped[:, None], target.shape), target)


def _fix(search: Search, chosen: Bools, target: Floats) -> None:
    floor, ceiling = search.bounds()
    floor[chosen] = ceiling[chosen] = target[chosen]
    search.keep_bounds()
    search.refresh()
