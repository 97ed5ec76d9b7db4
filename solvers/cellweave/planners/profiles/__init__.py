"""`profiles`: Zhou's pursuit of power profiles (Algorithms 4.1 and 4.2). docs/comparison.md describes the method."""

from functools import cache

from cellweave.plan import Plan
from cellweave.planners import joint
from cellweave.planners.options.profiles import ProfilesOptions
from cellweave.planners.profiles.pursuit import pursue
from cellweave.radio.limits import refuse_limits
from cellweave.radio.network import Network, rehearsal_snapshot
from cellweave.radio.writing import write_plan
from cellweave.run import Run, collector_paused
from cellweave.snapshot import Snapshot


@collector_paused()
def plan(snapshot: Snapshot, options: ProfilesOptions, run: Run[Plan]) -> Plan:
    refuse_limits(snapshot, "profiles")
    network = Network.from_snapshot(snapshot)
    allocation, termination = pursue(network, options, run)
    return write_plan("profiles", network, allocation, options, termination, run)


@cache
def warm_up() -> None:
    joint.warm_up()
    plan(rehearsal_snapshot(), ProfilesOptions(max_profiles=4), Run())
