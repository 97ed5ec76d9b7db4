"""The objectives. Each states itself as a price curve, which it sharpens as the search closes in."""

from abc import ABC, abstractmethod

import numpy as np

from cellweave.arrays import Bools, Floats
from cellweave.plan import Objective
from cellweave.planners.joint.lanes import padded
from cellweave.planners.joint.state import PriceCurve
from cellweave.radio.sharing import TRICKLE

FIRST_MARGIN, LEAST_MARGIN, MARGIN_DECAY = 0.5, 0.002, 0.7
# A user given up on still counts as much as a stable user with this margin, and more the less it gets.
SHED_MARGIN, SHED_SLOPE = 0.25, 1.5
PATIENCE_ROUNDS = 12


class Goal(ABC):
    """An objective over the users of one layout."""

    objective: Objective
    curve: PriceCurve

    def __init__(self, demand: Floats) -> None:
        self.demand = demand

    @abstractmethod
    def adapt(self, rate: Floats, price: Floats) -> bool:
        """Fit the curve to the rates of the latest round. True while it is still far from the true objective."""

    def resume(self, rate: Floats) -> None:
        """Fit the curve to rates that an earlier search settled on."""
        self.adapt(rate, np.ones_like(rate))

    def carried_demand(self, rate: Floats) -> Floats:
        """The traffic that each user's AP is expected to carry."""
        return self.demand

    def price(self, rate: Floats) -> Floats:
        log_scale, pole, knee, slope, steep_slope = self._columns()
        log_price = log_scale - slope * np.log2(np.maximum(rate, knee) - pole)
        price: Floats = np.exp2((log_price - steep_slope * np.log2(np.minimum(rate / knee, 1))).clip(-50, 50))
        return price

    def gain(self, before: Floats, after: Floats) -> float:
        """The rise in utility, as the fraction by which all rates would have to grow to match it."""
        middle = np.sqrt(before * after)
        worth = self.price(middle) * middle
        return float((worth * np.log(after / before)).sum() / worth.sum())

    def _columns(self) -> list[Floats]:
        return [column[: len(self.demand)] for column in self.curve]  # type: ignore[misc]

    def _set_curve(self, *columns: Floats | float) -> None:
        self.curve = PriceCurve(*(padded(len(self.demand), c, pad) for c, pad in zip(columns, (0, 0, 1, 1, 1), strict=True)))


class Delay(Goal):
    """Minimise the sum of demand / (rate - demand), continued below a shrinking margin so that it stays finite.

    Where not all fit, the users who cost the most spectrum are shed: they get a flat curve, which leaves them a fair
    part but stops them from dragging their neighbours into overload.
    """

    objective = "delay"

    def __init__(self, demand: Floats) -> None:
        super().__init__(demand)
        self.margin = FIRST_MARGIN
        self.shed: Bools = np.zeros(len(demand), bool)
        self._worst: list[float] = []
        self._build()

    def adapt(self, rate: Floats, price: Floats) -> bool:
        ratio = np.where(self.shed, np.inf, rate / self.demand)
        worst = float(ratio.min())
        self._worst.append(worst)
        if worst > 1 + self.margin:
            return False
        if worst <= 1 and self._hopeless():
            short = np.flatnonzero(ratio <= 1)
            dearest = short[np.argsort(-(price * self.demand)[short], kind="stable")]
            self.shed[dearest[: len(short) // 4 + 1]] = True
            del self._worst[:-3]
        elif worst > 1 and self.margin == LEAST_MARGIN:
            return False
        # A narrow margin makes prices soar, which helps only once the worst user is near to stable.
        self.margin = max(self.margin * MARGIN_DECAY, min(self.margin, (1 - worst) / 2), LEAST_MARGIN)
        self._build()
        return True

    def resume(self, rate: Floats) -> None:
        self.margin = 0.05
        self._build()

    def carried_demand(self, rate: Floats) -> Floats:
        return np.where(self.shed, np.minimum(self.demand, rate / (1 + SHED_MARGIN)), self.demand)

    def _hopeless(self) -> bool:
        """The worst user is not gaining fast enough to become stable, with more patience the closer it is."""
        worst = self._worst[-1]
        rounds = 3 if worst < 0.8 or self.shed.any() else PATIENCE_ROUNDS
        if len(self._worst) <= rounds + 1:
            return False
        return 1 - worst >= 2 * (max(self._worst[-2:]) - max(self._worst[-rounds - 2 : -rounds]))

    def _build(self) -> None:
        margin = np.where(self.shed, SHED_MARGIN, self.margin)
        steep_slope = np.where(self.shed, SHED_SLOPE, min(2 + 1 / self.margin, 40))
        self._set_curve(np.log2(self.demand), self.demand, self.demand * (1 + margin), 2, steep_slope)


class Capacity(Goal):
    """Maximise a soft minimum of rate / demand. Users well above the minimum keep a small, fair price."""

    objective = "capacity"
    LAST_SLOPE = 400.0

    def __init__(self, demand: Floats) -> None:
        super().__init__(demand)
        self.steep_slope = 3.0
        self._set_curve(np.log2(demand), 0, demand, 2, 2)

    def adapt(self, rate: Floats, price: Floats) -> bool:
        self.steep_slope = min(self.steep_slope * 1.3, self.LAST_SLOPE)
        ratio = rate / self.demand
        # Prices follow the minimum as the search itself sees it, which is steadier than the one worst user.
        level = np.exp(np.average(np.log(ratio), weights=price * rate))
        knee = self.demand * level * np.exp(6 / self.steep_slope)
        self._set_curve(np.log2(knee), 0, knee, 2, self.steep_slope)
        return self.steep_slope < self.LAST_SLOPE

    def resume(self, rate: Floats) -> None:
        self.steep_slope = 10.0
        self.adapt(rate, self.demand**3 / rate**4)


class ProportionalFair(Goal):
    """Maximise the sum of log rate."""

    objective = "proportional-fair"

    def __init__(self, demand: Floats) -> None:
        super().__init__(demand)
        self._set_curve(0, 0, 1, 1, 1)

    def adapt(self, rate: Floats, price: Floats) -> bool:
        return False


class SumRate(Goal):
    """Maximise the total rate. Below a trickle the price rises as 1 / rate, so that nobody gets nothing."""

    objective = "sum-rate"

    def __init__(self, demand: Floats) -> None:
        super().__init__(demand)
        self._set_curve(0, 0, 1e-3, 0, 1)

    def adapt(self, rate: Floats, price: Floats) -> bool:
        self._set_curve(0, 0, TRICKLE * float(rate.mean()), 0, 1)
        return False


GOALS: dict[Objective, type[Goal]] = {goal.objective: goal for goal in (Delay, Capacity, ProportionalFair, SumRate)}
