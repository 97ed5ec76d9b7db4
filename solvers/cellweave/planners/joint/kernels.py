"""One step of the search: a pass over APs for powers and shares, then a pass over users for rates and prices.

Each pass writes only its own rows, so the result does not depend on the number of threads.
docs/methods.md derives the updates.
"""

from cellweave.compiled import inner_kernel, kernel, prange, threaded_kernel
from cellweave.planners.joint.lanes import (
    LANES,
    Lanes,
    exp2,
    greater,
    if_less,
    lesser,
    load,
    log2,
    log2_1p,
    splat,
    store,
    total,
)
from cellweave.planners.joint.state import Candidates, Channel, Focus, Market, Pace, PriceCurve, Radios

TINY = 1e-30
LEAST_RATE = 1e-20
MOST_LOG_PRICE = 50.0
MOST_PRICE_STEP = 1.0
MOST_POWER_STEP = 1.5
LEAST_WIDTH = 1e-4
LN2 = 0.6931471805599453


@threaded_kernel
def advance(
    channel: Channel,
    links: Candidates,
    radios: Radios,
    market: Market,
    curve: PriceCurve,
    pace: Pace,
    focus: Focus,
    steps: int,
) -> None:
    """Take `steps` steps. With 0, only bring the rates up to date: do that after any change from outside."""
    for sweep, tile in _schedule(steps + 1, len(focus.ap_cuts) - 1):
        if sweep and not tile and pace.width:
            _move_widths(radios, market, pace)
        if sweep or not steps:
            for at in prange(focus.user_cuts[tile], focus.user_cuts[tile + 1]):
                _rate_users(channel, links, radios, market, focus.user_blocks[at])
                if steps:
                    _move_prices(market, curve, pace, focus.user_blocks[at])
        if sweep < steps:
            for at in prange(focus.ap_cuts[tile], focus.ap_cuts[tile + 1]):
                _move_aps(channel, links, radios, market, pace, focus.ap_blocks[at])


@kernel
def _schedule(sweeps: int, tiles: int) -> list[tuple[int, int]]:
    """The order of (sweep, tile). A sweep ends one step with the users and begins the next with the APs.

    Sweeps cross the network together, one tile apart, so that a tile is fetched from memory once for them all.
    The last sweep goes alone, and so sees the final powers.
    """
    fronts = [(sweep, front - sweep) for front in range(tiles + sweeps) for sweep in range(sweeps - 1)]
    return [visit for visit in fronts if 0 <= visit[1] < tiles] + [(sweeps - 1, tile) for tile in range(tiles)]


@inner_kernel
def _rate_users(channel: Channel, links: Candidates, radios: Radios, market: Market, block: int) -> None:
    width, worth = load(radios.width, 0), splat(0)
    for user in range(block * LANES, min((block + 1) * LANES, len(market.received))):
        received = splat(1)
        for link in range(channel.link_start[user], channel.link_start[user + 1]):
            received += channel.link_snr[link] * load(radios.power, channel.link_ap[link])
        rate, secure, harm = splat(0), splat(0), splat(0)
        for c in range(links.start[user], links.start[user + 1]):
            signal = links.snr[c] * load(radios.power, links.ap[c])
            sinr = signal / greater(received - signal, 1)
            bits = log2_1p(lesser(sinr, channel.max_sinr))
            share = links.credit[c] * load(links.share, c)
            rate += share * bits
            secure += share * bits * share
            harm += if_less(sinr, channel.max_sinr, share * sinr)
            store(links.bits, c, bits)
        market.rate[user] = total(rate * width)
        market.secure_rate[user] = total(secure * width)
        worth += market.price[user] * rate
        store(market.received, user, received)
        store(market.harm, user, harm / received)
    store(market.segment_worth, block, worth)


@inner_kernel
def _move_prices(market: Market, curve: PriceCurve, pace: Pace, block: int) -> None:
    """Move each price toward the curve, the more slowly the steeper the curve is there."""
    rate, knee = greater(load(market.rate, block), LEAST_RATE), load(curve.knee, block)
    slope, steep_slope = load(curve.slope, block), load(curve.steep_slope, block)
    log_rate, log_price = log2(rate), load(market.log_price, block)
    log_scale, pole = load(curve.log_scale, block), load(curve.pole, block)
    # A price from the steep part stays on that line even if the rate passes the knee, or it would fall all at once.
    steep = greater(if_less(rate, knee, 1), if_less(log_scale - slope * log2(knee - pole), log_price, 1))
    anchor = steep * knee + (1 - steep) * rate
    target = log_scale - slope * log2(anchor - pole) - steep * steep_slope * log2(rate / knee)
    elasticity = greater(slope * anchor / (anchor - pole), steep * steep_slope)
    # Pricing the rate that the trend points to stops shares and prices from circling each other.
    target -= pace.optimism * elasticity * (log_rate - load(market.last_log_rate, block))
    # How far the rate answers to the price in one step: through shares where they are contested, and through power.
    response = pace.share * 0.7 * (1 - load(market.secure_rate, block) / rate) + pace.power + 0.2 * pace.share
    change = (target - log_price) / (1 + elasticity * response / pace.price)
    log_price += greater(lesser(change, MOST_PRICE_STEP), -MOST_PRICE_STEP)
    log_price = greater(lesser(log_price, MOST_LOG_PRICE), -MOST_LOG_PRICE)
    store(market.last_log_rate, block, log_rate)
    store(market.log_price, block, log_price)
    store(market.price, block, exp2(log_price))


@inner_kernel
def power_pulls(channel: Channel, links: Candidates, radios: Radios, market: Market, ap: int) -> tuple[Lanes, Lanes]:
    """(gain, loss): the objective's derivative by the AP's power is width * (gain - loss) / ln 2."""
    power, gain, loss = load(radios.power, ap), splat(0), splat(0)
    for link in range(channel.listener_start[ap], channel.listener_start[ap + 1]):
        user = channel.listener[link]
        loss += channel.listener_snr[link] * market.price[user] * load(market.harm, user)
    for at in range(links.ap_start[ap], links.ap_start[ap + 1]):
        c = links.by_ap[at]
        user = links.user[c]
        received, signal = load(market.received, user), links.snr[c] * power
        sinr = signal / greater(received - signal, 1)
        pull = market.price[user] * links.credit[c] * links.snr[c] * load(links.share, c) / received
        pull = if_less(sinr, channel.max_sinr, pull)
        gain += pull
        # The user's harm counts this AP's signal as interference to the AP's own link too.
        loss -= pull * sinr
    return gain, greater(loss, 0)


@inner_kernel
def _move_aps(channel: Channel, links: Candidates, radios: Radios, market: Market, pace: Pace, block: int) -> None:
    """New powers and shares for one block of `LANES` APs."""
    for ap in range(block * LANES, min((block + 1) * LANES, len(radios.power))):
        if pace.power:
            gain, loss = power_pulls(channel, links, radios, market, ap)
            _move_power(radios, pace, ap, gain, loss)
        first, end = links.ap_start[ap], links.ap_start[ap + 1]
        rent = splat(TINY)
        for at in range(first, end):
            c = links.by_ap[at]
            rent += market.price[links.user[c]] * links.credit[c] * load(links.bits, c) * load(links.share, c)
        store(radios.rent, ap, rent)
        if pace.share:
            per_rent, held = 1 / rent, splat(TINY)
            least_share = pace.least_share / (end - first)
            for at in range(first, end):
                c = links.by_ap[at]
                bid = market.price[links.user[c]] * links.credit[c] * load(links.bits, c) * per_rent
                share = load(links.share, c) * exp2(pace.share * (lesser(bid, 2) - 1))
                share = if_less(0, share, greater(share, least_share * lesser(bid + 1e-3, 1)))
                held += share
                store(links.share, c, share)
            per_held = 1 / held
            for at in range(first, end):
                c = links.by_ap[at]
                store(links.share, c, load(links.share, c) * per_held)


@inner_kernel
def _move_power(radios: Radios, pace: Pace, ap: int, gain: Lanes, loss: Lanes) -> None:
    power, width = load(radios.power, ap), load(radios.width, 0)
    least, most = splat(radios.least_power[ap]), splat(1)
    if len(radios.ceiling):
        least, most = load(radios.floor, ap), load(radios.ceiling, ap)
    if len(radios.power_cost):
        loss += radios.power_cost[ap] * LN2
    if len(radios.most_level) and total(width * power) > 0.98 * radios.most_level[ap]:
        # The budget's multiplier: the mean net gain of the power that could move to another segment.
        movable = width * power * (most - power + 1e-3)
        loss += max(total(movable * (gain - loss)) / (total(movable) + TINY), 0.0)
    store(radios.toll, ap, loss)
    velocity = pace.momentum * load(radios.velocity, ap) + pace.power * (gain - loss) / (gain + loss + TINY)
    velocity = greater(lesser(velocity, MOST_POWER_STEP), -MOST_POWER_STEP)
    wanted = power * exp2(velocity)
    power = greater(lesser(wanted, most), least)
    if len(radios.most_level) and total(width * power) > radios.most_level[ap]:
        power = greater(power * (radios.most_level[ap] / total(width * power)), least)
    store(radios.power, ap, power)
    store(radios.velocity, ap, if_less(least, wanted, if_less(wanted, most, velocity)))


@inner_kernel
def _move_widths(radios: Radios, market: Market, pace: Pace) -> None:
    width, worth = load(radios.width, 0), splat(TINY)
    for block in range(len(market.segment_worth)):
        worth += load(market.segment_worth, block)
    width = greater(width * exp2(pace.width * (lesser(worth / total(worth * width), 2) - 1)), LEAST_WIDTH)
    store(radios.width, 0, width / total(width))
