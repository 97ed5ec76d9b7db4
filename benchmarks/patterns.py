"""Find the capacity of `patterns`, then its gap at 70% of that load.

python benchmarks/patterns.py [AP_COUNT | SNAPSHOT] [multi | single ...]
"""

import sys
import time
from pathlib import Path

import cellweave
from cellweave import Snapshot

LOAD = 0.7


def scaled(snapshot: Snapshot, factor: float) -> Snapshot:
    users = [user.model_copy(update={"demand_bps": user.demand_bps * factor}) for user in snapshot.users]
    return snapshot.model_copy(update={"users": users})


def row(snapshot: Snapshot, objective: str, association: str) -> float:
    """Print one run, and return its objective in the model."""
    started_s = time.process_time()
    summary = cellweave.solve(snapshot, "patterns", {"objective": objective, "association": association}).summary
    found = summary.certificate
    figures = f"{found.objective_in_model:.4g} | {summary.bound:.4g} | {found.gap:.1%}"
    times = f"{summary.solve_s:.0f} s | {time.process_time() - started_s:.0f} s"
    print(f"| {association} | {objective} | {figures} | {times} |", flush=True)
    return found.objective_in_model


def main(source: str = "1000", *associations: str) -> None:
    if source.isdigit():
        snapshot = cellweave.generate_city(int(source), packets_per_s=1, seed=1)
    else:
        snapshot = Snapshot.model_validate_json(Path(source).read_bytes())
    cellweave.solve(cellweave.generate_city(2), "patterns")
    print("| Association | Objective | Plan | Bound | Gap | Time | CPU time |\n|---|---|---|---|---|---|---|")
    for association in associations or ("multi", "single"):
        row(scaled(snapshot, LOAD * row(snapshot, "capacity", association)), "delay", association)


if __name__ == "__main__":
    main(*sys.argv[1:])
