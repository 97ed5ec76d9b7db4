"""The course of a search: explore, pick one AP for each user if asked, refine, clean up and polish."""

import time
from dataclasses import dataclass, field

import numpy as np

from cellweave.plan import Plan
from cellweave.planners.joint.cleanup import clean_up
from cellweave.planners.joint.goals import GOALS
from cellweave.planners.joint.handovers import hand_over
from cellweave.planners.joint.layout import Layout
from cellweave.planners.joint.search import Search
from cellweave.planners.joint.starts import cold_start, warm_start
from cellweave.planners.joint.state import Pace
from cellweave.planners.options import SharingOptions
from cellweave.radio.allocation import Allocation
from cellweave.radio.network import Network
from cellweave.radio.scoring import merit, user_rates_bps
from cellweave.radio.sharing import strongest_ap
from cellweave.run import Run
from cellweave.schema import Termination

ROUND_STEPS = 10
MOST_ROUNDS = 150
BOLD = Pace(power=1.0, share=4.0, price=0.5, width=1.0, momentum=0.7, optimism=1.0, least_share=0.05)
FINE = Pace(power=0.3, share=2.0, price=1.0, width=0.5, momentum=0.7, optimism=1.0, least_share=0.003)
POLISH = Pace(power=0.0, share=1.0, price=2.0, width=0.0, momentum=0.0, optimism=1.0, least_share=0.0)
# A stage ends when a round gains less than this fraction of rate.
TOLERANCE = 6e-4
# A network with this many links or more gets one try. Smaller ones are cheap and have poor local optima.
RESTART_LINKS, MOST_TRIES = 2400, 8
SHARPNESS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 2.0)
# A handover must save this fraction of what the user costs: more if the user is on that AP already.
COLD_HANDOVER_GAIN, WARM_HANDOVER_GAIN = 0.01, 0.2


def optimise(
    network: Network, options: SharingOptions, run: Run[Plan], full_power: bool = False
) -> tuple[Allocation, Termination]:
    """The best allocation found. With `full_power`, only association and shares move, on one segment."""
    if not network.servable.any():
        idle = strongest_ap(network, options.objective)
        return Allocation(idle.width_hz, idle.power * full_power, idle.links, idle.share), "converged"
    layout, rng = Layout.of(network), np.random.default_rng(options.seed)
    goal_type, single = GOALS[options.objective], options.association == "single"
    if run.warm_start and not full_power and (search := warm_start(layout, goal_type(layout.demand), run.warm_start, rng)):
        course = Course(search, run, single, move_power=True, warm=True)
        return course.follow(), course.termination
    tries = 1 if full_power else min(max(RESTART_LINKS // len(layout.links), 1), MOST_TRIES)
    found = []
    for attempt in range(tries):
        search = cold_start(layout, goal_type(layout.demand), None if full_power else rng)
        course = Course(search, run, single, move_power=not full_power, span=(attempt / tries, 1 / tries))
        found.append(course.follow())
        if course.termination == "time_limit":
            break
    if len(found) > 1:
        found.sort(key=lambda one: merit(network, user_rates_bps(network, one), options.objective))
    best = found[-1]
    if full_power:
        best = Allocation(best.width_hz.sum(keepdims=True), best.power[:, :1], best.links, best.share[:, :1])
    return best, course.termination


@dataclass
class Course:
    """One search, taken from its start to a finished allocation."""

    search: Search
    run: Run[Plan]
    single: bool
    move_power: bool
    warm: bool = False
    span: tuple[float, float] = (0.0, 1.0)
    """Where this course starts on the progress bar, and how much of it it covers."""
    termination: Termination = "converged"
    _round_s: float = field(default=0.0, init=False)

    def follow(self) -> Allocation:
        search = self.search
        if not self.warm or (self.single and not search.is_single):
            self._settle("exploring", 0.0, BOLD, 6 * TOLERANCE if self.single else 2 * TOLERANCE, renew=not self.warm)
        if self.single:
            self._concentrate()
        self._settle("refining", 0.7, FINE, TOLERANCE, renew=not self.single)
        clean_up(search, self.move_power)
        self._settle("polishing", 0.9, POLISH, TOLERANCE / 4, steps=5)
        return search.allocation()

    def _settle(
        self, stage: str, start: float, pace: Pace, tolerance: float, renew: bool = False, steps: int = ROUND_STEPS
    ) -> None:
        """Take rounds until the last two gain next to nothing and the goal has stopped changing."""
        search, goal = self.search, self.search.goal
        rates = [search.rate]
        for count in range(1, MOST_ROUNDS):
            if not self._round(stage, start + 0.1 * count / (count + 10), pace, steps):
                return
            rates = [*rates[-2:], search.rate]
            if not goal.adapt(rates[-1], search.price) and count >= 2 and goal.gain(rates[0], rates[-1]) < 2 * tolerance:
                return
            if renew and count % 2:
                search.renew_candidates(0.02)
            elif search.is_single and self.single and pace.share > POLISH.share and count % 4 == 1:
                hand_over(search, WARM_HANDOVER_GAIN if self.warm else COLD_HANDOVER_GAIN)

    def _concentrate(self) -> None:
        """Draw each user to one AP, by counting less and less of what it gets from its lesser APs."""
        search = self.search
        for done, sharpness in enumerate(SHARPNESS):
            kept = search.standing() >= 0.02
            if not kept.all():
                search.keep(kept)
            if search.is_single:
                return
            standing = search.standing()
            # Scaled so that the credited rates add up to the true rate; else a user who is split would seem short.
            rates, credit = search.candidate_rates(), standing**sharpness
            search.links.credit[:] = credit
            search.refresh()
            if not self._round("choosing APs", 0.3 + 0.4 * done / len(SHARPNESS), BOLD, ROUND_STEPS):
                break
        best = np.flatnonzero(search.standing() == 1)
        kept = np.zeros(len(search.links.link), bool)
        kept[best[np.diff(search.links.user[best].astype(np.int64), prepend=-1) != 0]] = True
        search.keep(kept)

    def _round(self, stage: str, fraction: float, pace: Pace, steps: int) -> bool:
        """False, and no step, if the time that is left is needed for the later stages."""
        reserve_rounds = 5 if pace is BOLD else 3 if pace is FINE else 2
        if self.run.remaining_s <= reserve_rounds * self._round_s:
            self.termination = "time_limit"
            return False
        started_s = time.perf_counter()
        self.search.advance(pace if self.move_power else pace._replace(power=0.0, width=0.0), steps)
        self._round_s = time.perf_counter() - started_s
        self.run.report(stage, self.span[0] + self.span[1] * fraction)
        return True
