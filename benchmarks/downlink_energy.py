"""Time to a proven optimum for `downlink-energy`, with 4 power levels."""

from energy_cells import HEADER, RADIO, channels, row


def cell(users: int, blocks: int, seed: int, min_rate_bps: float, ring: bool = False) -> dict[str, object]:
    return RADIO | {
        "power_levels_w": [40 / blocks * part for part in (0.25, 0.5, 1, 2)],
        "circuit_power_w": 100,
        "power_budget_w": 40,
        "users": [user | {"min_rate_bps": min_rate_bps} for user in channels(users, blocks, seed, ring=ring)],
    }


def main() -> None:
    print(HEADER)
    for mbps in (0.5, 2, 4):
        row(f"20 x 50, {mbps} Mbit/s", "downlink-energy", [cell(20, 50, seed, mbps * 1e6) for seed in range(10)])
    for users, blocks in ((50, 100), (100, 273)):
        row(f"{users} x {blocks}, 1 Mbit/s", "downlink-energy", [cell(users, blocks, seed, 1e6) for seed in range(3)])


if __name__ == "__main__":
    main()
