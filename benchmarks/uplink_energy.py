"""The gap that `uplink-energy` proves, with 4 power levels and a limit of 10 s."""

from energy_cells import HEADER, RADIO, channels, row

BUDGET_W = 0.2


def cell(users: int, blocks: int, seed: int, ring: bool = False) -> dict[str, object]:
    sender = {"circuit_power_w": 0.316, "power_budget_w": BUDGET_W}
    return RADIO | {
        "power_levels_w": [BUDGET_W * part for part in (0.05, 0.2, 0.35, 0.5)],
        "users": [user | sender for user in channels(users, blocks, seed, ring=ring)],
    }


def main() -> None:
    print(HEADER)
    for name, ring in (("spread", False), ("ring", True)):
        cells = [cell(20, 50, seed, ring) for seed in range(5)]
        row(f"20 x 50, {name}, to 5%", "uplink-energy", cells, target_gap=0.05)
        row(f"20 x 50, {name}", "uplink-energy", cells)
    for users, blocks in ((50, 100), (100, 273)):
        cells = [cell(users, blocks, seed) for seed in range(2)]
        row(f"{users} x {blocks}, spread, to 5%", "uplink-energy", cells, target_gap=0.05)


if __name__ == "__main__":
    main()
