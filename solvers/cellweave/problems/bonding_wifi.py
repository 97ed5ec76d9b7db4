"""The formats of `bonding` on real 802.11 channels."""

from cellweave.schema import Input, Options, Output


class WifiBondingProblem(Input):
    pass


class WifiBondingOptions(Options):
    pass


class WifiChannelChoice(Output):
    pass
