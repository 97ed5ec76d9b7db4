"""`full-reuse`: every AP at full power on the whole band, with the association that `joint` finds best there."""

from cellweave.plan import Plan
from cellweave.planners import joint, strongest_ap
from cellweave.planners.bands import plan_at_full_power
from cellweave.planners.joint.tries import optimise
from cellweave.planners.options import SharingOptions
from cellweave.radio.network import Network
from cellweave.radio.writing import write_plan
from cellweave.run import Run, collector_paused
from cellweave.snapshot import Snapshot


@collector_paused()
def plan(snapshot: Snapshot, options: SharingOptions, run: Run[Plan]) -> Plan:
    if len(snapshot.bands) > 1:
        return plan_at_full_power("full-reuse", snapshot, options, run)
    network = Network.from_snapshot(snapshot)
    allocation, termination = optimise(network, options, run, full_power=True)
    return write_plan("full-reuse", network, allocation, options, termination, run)


def warm_up() -> None:
    joint.warm_up()
    strongest_ap.warm_up()
