"""Sweep network size: `joint` beside the baselines, with time and peak memory.

python benchmarks/joint.py [AP_COUNT ...]
"""

import resource
import statistics
import sys

import numpy as np

import cellweave
from cellweave import Plan, Snapshot

PACKETS_PER_S = 4
REPEATS = 3


def timed(snapshot: Snapshot, planner: str, association: str, warm_start: Plan | None = None) -> tuple[Plan, float]:
    """The plan, and the median of its `solve_s`."""
    times_s = []
    for _ in range(REPEATS):
        plan = cellweave.solve(snapshot, planner, {"association": association}, warm_start=warm_start)
        assert isinstance(plan, Plan)
        times_s.append(plan.summary.solve_s)
    return plan, statistics.median(times_s)


def drifted(snapshot: Snapshot) -> Snapshot:
    """The same network with each demand up to 10% higher or lower."""
    factors = np.random.default_rng(0).uniform(0.9, 1.1, len(snapshot.users)).tolist()
    pairs = zip(snapshot.users, factors, strict=True)
    users = [user.model_copy(update={"demand_bps": user.demand_bps * factor}) for user, factor in pairs]
    return snapshot.model_copy(update={"users": users})


def row(ap_count: int, name: str, plan: Plan, solve_s: float) -> None:
    summary = plan.summary
    figures = f"{summary.short_users:,} | {(summary.stable_mean_delay_s or 0) * 1e3:,.1f} ms | {solve_s * 1e3:,.0f} ms"
    print(f"| {ap_count:,} | {name} | {figures} |", flush=True)


def main(ap_counts: list[int]) -> None:
    print("| APs | Planner | Users short | Mean delay of the rest | Time |\n|---|---|---|---|---|")
    for ap_count in ap_counts:
        snapshot = cellweave.generate_city(ap_count, packets_per_s=PACKETS_PER_S, seed=1)
        for planner in ("strongest-ap", "full-reuse"):
            row(ap_count, f"`{planner}`", *timed(snapshot, planner, "single"))
        row(ap_count, "`joint`, multi", *timed(snapshot, "joint", "multi"))
        plan, solve_s = timed(snapshot, "joint", "single")
        row(ap_count, "`joint`", plan, solve_s)
        row(ap_count, "`joint`, warm", *timed(drifted(snapshot), "joint", "single", plan))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"\nPeak memory: {peak_mb:,.0f} MB")


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [100, 1000, 10_000])
