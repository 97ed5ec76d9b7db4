"""802.11 channels, and what a Wi-Fi radio reports about itself."""

from cellweave.schema import Input


class WifiRadio(Input):
    pass
