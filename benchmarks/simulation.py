"""Time a million packets through plans for 1,000 APs, and set eq 2.8 beside real vacations.

python benchmarks/simulation.py
"""

import time

import cellweave
from cellweave.simulation import Simulation, simulate

AP_COUNT = 1000
CASES = [(2, "single"), (4, "multi"), (9, "multi"), (20, "single")]


def delay(result: Simulation) -> str:
    if result.mean_delay_s is None or result.mean_delay_interval_s is None:
        return result.stability
    return f"{result.mean_delay_s * 1e3:.1f} ± {(result.mean_delay_interval_s[1] - result.mean_delay_s) * 1e3:.1f} ms"


def milliseconds(delay_s: float | None) -> str:
    return "unstable" if delay_s is None else f"{delay_s * 1e3:.1f} ms"


def vacations() -> None:
    """One link that carries 20 packets/s, with a fixed pause of 25 ms."""
    print("| Packets/s | Eq 2.8 | Exact | Simulated |\n|---|---|---|---|")
    rate, pause_s = 20, 0.025
    for arrivals in (2, 6, 10, 12, 14):
        user = {"id": "u", "demand_bps": arrivals * 5e4, "noise_dbm": -90, "rx_dbm": {"a": -90}}
        user["bands"] = {"main": {"vacation": {"mean_s": pause_s, "mean_square_s2": pause_s**2}}}
        snapshot = {
            "packet_bits": 5e4,
            "bands": [{"id": "main", "bandwidth_hz": 1e6}],
            "aps": [{"id": "a", "max_power_dbm": 20}],
            "users": [user],
        }
        result = simulate(snapshot, cellweave.solve(snapshot, "strongest-ap"))
        printed_s = (2 + rate * arrivals * pause_s**2) / (2 * (rate - arrivals))
        exact = milliseconds(result.always_on_mean_delay_s)
        print(f"| {arrivals} | {milliseconds(printed_s)} | {exact} | {delay(result)} |")


def cities() -> None:
    print("| Packets/s a user | Association | Segments | Planned | Simulated | CPU time |\n|---|---|---|---|---|---|")
    for packets_per_s, association in CASES:
        snapshot = cellweave.generate_city(AP_COUNT, packets_per_s=packets_per_s, seed=1)
        plan = cellweave.solve(snapshot, "joint", {"association": association})
        started_s = time.process_time()
        result = simulate(snapshot, plan)
        cpu_s = time.process_time() - started_s
        print(
            f"| {packets_per_s} | {association} | {len(plan.segments)} | {milliseconds(result.planned_mean_delay_s)} "
            f"| {delay(result)} | {cpu_s:.1f} s |"
        )


if __name__ == "__main__":
    vacations()
    print()
    cities()
