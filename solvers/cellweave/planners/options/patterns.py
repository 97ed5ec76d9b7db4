"""The options of `patterns`."""

from cellweave.planners.options import SharingOptions


class PatternsOptions(SharingOptions):
    """For `patterns`."""
