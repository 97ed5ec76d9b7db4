"""What resource blocks and power steps cost in delay, on a city of 1,000 APs."""

import cellweave
from cellweave import Snapshot

PEAK_DBM = 23


def delay_s(snapshot: Snapshot, association: str) -> float:
    return cellweave.solve(snapshot, options={"association": association}).summary.mean_delay_s or float("inf")


def main() -> None:
    city = cellweave.generate_city(1000, packets_per_s=8, seed=2)
    free_s = {association: delay_s(city, association) for association in ("single", "multi")}
    print("| Limits | Single association | Multi |\n|---|---|---|")
    city.bands[0].resource_blocks = 50
    for range_db in (None, 30, 20, 10):
        for ap in city.aps:
            ap.power_steps_dbm = range_db and [float(dbm) for dbm in range(PEAK_DBM - range_db, PEAK_DBM + 1)]
        costs = " | ".join(f"{delay_s(city, association) / free - 1:.1%}" for association, free in free_s.items())
        print(f"| 50 blocks{f', 1 dB steps over {range_db} dB' if range_db else ''} | {costs} |")


if __name__ == "__main__":
    main()
