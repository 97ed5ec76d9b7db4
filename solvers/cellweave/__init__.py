"""Plan the spectrum, power and association of a radio network.

The names in `__all__` are the public surface; every submodule is internal.
Importing this package loads no numerical library: a planner loads when it first runs.
"""

from cellweave.errors import InputError
from cellweave.plan import Plan
from cellweave.registry import Progress, planner_names, solve
from cellweave.snapshot import Snapshot

__all__ = ["InputError", "Plan", "Progress", "Snapshot", "planner_names", "solve"]
