"""The options of `bands`."""

from cellweave.planners.options import SharingOptions


class BandsOptions(SharingOptions):
    """For `bands`."""
