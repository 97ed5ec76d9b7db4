"""Turn the search's small numbers into the zeros that a radio can apply."""

import numpy as np

from cellweave.planners.joint.search import Search

LEAST_WIDTH = 1e-3
LEAST_STANDING = 0.01
# A share goes if it is small both for the AP and for the user: as a fraction of the segment, and of the user's rate.
SMALL_SHARE, SMALL_PART = 0.01, 0.003
# An AP falls silent where even the whole segment would give each of its users less than this fraction of its rate.
USELESS = 0.003
LEAST_SHARE = 1e-6


def clean_up(search: Search, move_power: bool) -> None:
    """Drop slivers of segments, links, shares and powers. What remains of a segment goes to its other users."""
    radios = search.radios
    radios.width[radios.width < LEAST_WIDTH] = 0
    radios.width[:] /= radios.width.sum()
    kept = search.standing() >= LEAST_STANDING
    if not kept.all():
        search.keep(kept)
    links = search.links
    # Each candidate's rate from a whole segment, over its user's rate from a mean segment.
    worth = links.bits / search.rate.astype(np.float32)[links.user, None]
    dropped = (links.share < SMALL_SHARE) & (links.share * worth < SMALL_PART)
    if move_power:
        dropped |= worth < USELESS
    share = np.where(dropped, 0, np.maximum(links.share, LEAST_SHARE))
    search.links = search.layout.candidates(links.link.astype(np.int64), share)
    if move_power:
        radios.power[search.layout.share_totals(search.links) == 0] = 0
    search.refresh()
