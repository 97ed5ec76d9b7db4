"""`strongest-ap`: the rule of thumb. Only each AP's division of its time is optimised."""

from functools import cache

from cellweave.plan import Plan
from cellweave.planners.options import SharingOptions
from cellweave.radio.network import Network, rehearsal_snapshot
from cellweave.radio.sharing import strongest_ap
from cellweave.radio.writing import write_plan
from cellweave.run import Run, collector_paused
from cellweave.snapshot import Snapshot


@collector_paused()
def plan(snapshot: Snapshot, options: SharingOptions, run: Run[Plan]) -> Plan:
    network = Network.from_snapshot(snapshot)
    return write_plan("strongest-ap", network, strongest_ap(network, options.objective), options, "converged", run)


@cache
def warm_up() -> None:
    plan(rehearsal_snapshot(), SharingOptions(), Run())
