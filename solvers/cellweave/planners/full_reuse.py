"""`full-reuse`: every AP at full power on the whole band, with the association that `joint` finds best there."""

from cellweave.plan import Plan
from cellweave.planners.joint import warm_up
from cellweave.planners.joint.stages import optimise
from cellweave.planners.options import SharingOptions
from cellweave.radio.network import Network
from cellweave.radio.writing import write_plan
from cellweave.run import Run, collector_paused
from cellweave.snapshot import Snapshot

__all__ = ["plan", "warm_up"]


@collector_paused()
def plan(snapshot: Snapshot, options: SharingOptions, run: Run[Plan]) -> Plan:
    network = Network.from_snapshot(snapshot)
    allocation, termination = optimise(network, options, run, full_power=True)
    return write_plan("full-reuse", network, allocation, options, termination, run)
