"""`bonding`: contiguous channels for interfering APs, abstract or 802.11."""

from importlib import import_module

from cellweave.problems.bonding import BondingOptions, BondingProblem, BondingResult
from cellweave.problems.bonding_wifi import WifiBondingProblem
from cellweave.run import Run
from cellweave.snapshot import Snapshot


def plan(
    problem: BondingProblem | WifiBondingProblem | Snapshot, options: BondingOptions, run: Run[object]
) -> BondingResult:
    on_wifi = isinstance(problem, WifiBondingProblem) or (
        isinstance(problem, Snapshot) and any(ap.wifi is not None for ap in problem.aps)
    )
    # Each half has kernels of its own, so only the one in use is loaded, off the run's clock.
    half = import_module(f"{__name__}.{'wifi' if on_wifi else 'abstract'}")
    if hasattr(half, "warm_up"):
        half.warm_up()
    result: BondingResult = half.plan(problem, options, run.restarted())
    return result
