"""The network as arrays, and the flow program that every method extends with its own schedule."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
import scipy.sparse as sp

from cellweave import highs
from cellweave.arrays import Bools, Floats, Ints
from cellweave.errors import InputError
from cellweave.planners.mesh.conflicts import Conflicts, LinkSet
from cellweave.problems.mesh import MeshProblem

MAX_FLOWS = 200_000
TOLERANCE = 1e-6

# `serve` raises the sum of the fractions of their rates that the required sessions get.
Goal = Literal["max-min", "max-sum", "serve"]
Schedule = list[tuple[LinkSet, int]]


@dataclass
class Commodity:
    """Sessions that share one end. A single flow carries them all, and splits into routes afterwards."""

    root: list[int]
    inward: bool
    """The shared end is the destination."""
    sessions: list[int] = field(default_factory=list)
    leaves: list[int] = field(default_factory=list)
    scale: float = 1.0
    """The unit of its flows, so that a very small required rate is not lost in the solver's tolerance."""


@dataclass(frozen=True)
class Network:
    """Rates are in units of what the fastest link carries in one slot."""

    nodes: int
    slots: int
    unit_bps: float
    tail: Ints
    head: Ints
    capacity: Floats
    interferes: list[list[int]]
    conflicts: Conflicts
    ends: list[tuple[list[int], list[int]]]
    elastic: Bools
    required: Floats
    commodities: list[Commodity]

    @classmethod
    def of(cls, problem: MeshProblem) -> Self:
        index = {ap.id: i for i, ap in enumerate(problem.aps)}
        gateways = [i for i, ap in enumerate(problem.aps) if ap.gateway]
        links = [link for link in problem.links if link.capacity_bps > 0]
        unit_bps = max((link.capacity_bps for link in links), default=1) / problem.slots
        tail = np.array([index[link.source] for link in links], np.int64)
        head = np.array([index[link.destination] for link in links], np.int64)
        interferes = [sorted({index[name] for name in ap.interferes} - {i}) for i, ap in enumerate(problem.aps)]
        # No session can get `most`, so a higher demand is as infeasible, and would only spoil the scaling.
        most = 2.0 * problem.slots * (len(links) + 1)
        required = np.array([min((session.required_bps or 0) / unit_bps, most) for session in problem.sessions])
        elastic = np.array([session.required_bps is None for session in problem.sessions], bool)
        ends, groups = [], dict[tuple[str | None, bool, int | None], Commodity]()
        for s, session in enumerate(problem.sessions):
            start, end = (gateways if at is None else [index[at]] for at in (session.source, session.destination))
            ends.append((start, end))
            if elastic[s] or required[s]:
                inward = session.destination is None
                size = None if elastic[s] else math.ceil(math.log10(min(required[s], 1)) / 2)
                fresh = Commodity(end if inward else start, inward, scale=100.0 ** (size or 0))
                group = groups.setdefault((None if inward else session.source, inward, size), fresh)
                group.sessions.append(s)
                group.leaves.append((start if inward else end)[0])
        if len(groups) * max(len(links), len(index)) > MAX_FLOWS:
            raise InputError(
                f"sessions: {len(groups)} sources on {len(links)} links and {len(index)} APs pass mesh's limit of "
                f"{MAX_FLOWS} for sources times links or APs; plan the network in parts"
            )
        capacity = np.array([link.capacity_bps / problem.slots / unit_bps for link in links])
        conflicts = Conflicts(tail.tolist(), head.tolist(), interferes)
        return cls(
            len(index), problem.slots, unit_bps, tail, head, capacity, interferes, conflicts, ends, elastic, required,
            list(groups.values()),
        )  # fmt: skip

    @property
    def links(self) -> int:
        return len(self.tail)

    def counts(self, schedule: Schedule) -> Floats:
        """By link: its slots."""
        counts = np.zeros(self.links)
        for links, slots in schedule:
            counts[list(links)] += slots
        return counts


@dataclass
class Search:
    """The best schedule so far, and what is proven. A bound of minus infinity proves that there is none."""

    net: Network
    goal: Goal
    gap: float
    schedule: Schedule | None = None
    value: float = -math.inf
    bound: float = math.inf

    @property
    def done(self) -> bool:
        if math.isinf(self.bound):
            return self.bound < 0
        return self.bound - self.value <= max(self.gap, TOLERANCE) * self.bound + 1e-9

    def offer(self, schedule: Schedule) -> None:
        found = FlowProgram(self.net, self.goal, fixed=self.net.counts(schedule)).solve()
        if found.objective is not None and found.objective > self.value + 1e-9:
            self.schedule, self.value = schedule, found.objective

    def learn(self, relaxation: highs.Solution) -> None:
        # Every program here is bounded, so the undecided status means infeasible too.
        if relaxation.status not in ("infeasible", "infeasible_or_unbounded"):
            self.bound = min(self.bound, relaxation.bound)
        elif self.schedule is None:
            self.bound = -math.inf


class FlowProgram:
    """Flows and rates over `counts`, the slots of each link, which the caller ties to a schedule."""

    def __init__(self, net: Network, goal: Goal, *, whole: bool = False, fixed: Floats | None = None) -> None:
        self.net, self.goal = net, goal
        self.cost, self.lower, self.upper, self.integer = np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.row_count = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._limits: list[tuple[Floats, Floats]] = []
        self.counts = self.columns(net.links, net.slots, whole)
        if fixed is not None:
            self.lower[self.counts] = self.upper[self.counts] = fixed
        self.rates = self.columns(len(net.ends), 0)
        self.least = self.columns(1, math.inf if goal == "max-min" and net.elastic.any() else 0)
        self.cost[self.least] = 1
        shared = self.rows(net.links, upper=0)
        self.put(shared, self.counts, -1)
        self.flows = [self._carry(commodity, shared) for commodity in net.commodities]
        if goal == "max-min":
            floors = self.rows(int(net.elastic.sum()), lower=0)
            self.put(floors, self.rates[net.elastic], 1)
            self.put(floors, self.least, -1)

    def _carry(self, commodity: Commodity, shared: Ints) -> Ints:
        net, flows = self.net, self.columns(self.net.links, math.inf)
        near, far = (net.head, net.tail) if commodity.inward else (net.tail, net.head)
        self.upper[flows[np.isin(far, commodity.root)]] = 0
        self.put(shared, flows, commodity.scale / np.maximum(net.capacity, 1e-12))
        slack = np.where(np.isin(np.arange(net.nodes), commodity.root), math.inf, 0)
        balance, rates = self.rows(net.nodes, -slack, 0), self.rates[commodity.sessions]
        self.put(balance[far], flows, 1)
        self.put(balance[near], flows, -1)
        self.put(balance[commodity.leaves], rates, -1)
        if net.elastic[commodity.sessions[0]]:
            self.upper[rates] = 0 if self.goal == "serve" else math.inf
            self.cost[rates] = self.goal == "max-sum"
            return flows
        self.upper[rates] = wanted = net.required[commodity.sessions] / commodity.scale
        if self.goal == "serve":
            self.cost[rates] = 1 / wanted
        else:
            self.lower[rates] = wanted
        if commodity.scale < 1:
            self._whole_slots(flows, commodity, wanted.sum())
        return flows

    def _whole_slots(self, flows: Ints, commodity: Commodity, most: float) -> None:
        """A flow without cycles is at most its total on any link, and takes a whole slot there."""
        roomy = self.net.capacity > most * commodity.scale
        rows = self.rows(int(roomy.sum()), upper=0)
        self.put(rows, flows[roomy], 1)
        self.put(rows, self.counts[roomy], -most)

    def tighten(self, bound: float) -> None:
        """Add rows that keep a best whole schedule, given a bound on the objective."""
        for flows, commodity in zip(self.flows, self.net.commodities, strict=True):
            if not self.net.elastic[commodity.sessions[0]]:
                self._whole_slots(flows, commodity, self.upper[self.rates[commodity.sessions]].sum())
            elif math.isfinite(bound):
                self._whole_slots(flows, commodity, bound * (len(commodity.sessions) if self.goal == "max-min" else 1))

    def columns(self, count: int, upper: float, whole: bool = False) -> Ints:
        self.cost, self.lower = np.append(self.cost, np.zeros(count)), np.append(self.lower, np.zeros(count))
        self.upper = np.append(self.upper, np.full(count, upper))
        self.integer = np.append(self.integer, np.full(count, whole))
        return np.arange(len(self.cost) - count, len(self.cost))

    def rows(self, count: int, lower: Floats | float = -math.inf, upper: Floats | float = math.inf) -> Ints:
        self._limits.append((np.broadcast_to(lower, count), np.broadcast_to(upper, count)))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        """Add coefficients. The three arguments broadcast together."""
        i, j, v = np.broadcast_arrays(rows, columns, values)
        self._entries.append((i.ravel(), j.ravel(), v.ravel()))

    def solve(
        self, time_limit_s: float = math.inf, gap: float = 0, seed: int = 0, start: Floats | None = None
    ) -> highs.Solution:
        i, j, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        low, high = (np.concatenate(part) for part in zip(*self._limits, strict=True))
        matrix = sp.coo_array((values, (i, j)), shape=(self.row_count, len(self.cost)))
        program = highs.Program(self.cost, matrix, low, high, self.lower, self.upper, self.integer, maximise=True)
        return highs.solve(program, time_limit_s=time_limit_s, gap=gap, seed=seed, start=start)

    def loads(self, x: Floats) -> Floats:
        """By link: the slots, not yet whole, that the flows in `x` need."""
        total = np.zeros(self.net.links)
        for flows, commodity in zip(self.flows, self.net.commodities, strict=True):
            total += np.where(x[flows] > 1e-7, x[flows] * commodity.scale, 0)
        return total / self.net.capacity
