"""The options of `profiles`."""

from cellweave.planners.options import SharingOptions


class ProfilesOptions(SharingOptions):
    """For `profiles`."""
