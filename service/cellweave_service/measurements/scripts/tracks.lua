-- A user's running averages.

-- Over less than this, the jitter of receipt would swamp a counter's rate.
local SHORTEST_INTERVAL_S = 0.2
-- Reports closer than this are a backlog that came at once.
local BACKLOG_S = 0.02

-- The weight of the past. It decays with half the window, which gives samples the mean age that a moving average would.
local function memory_after(elapsed_s)
    if window_s == 0 or elapsed_s >= window_s then return 0 end
    return math.exp(-2 * math.max(elapsed_s, 0) / window_s)
end

-- A link's average is `reading - memory * step`. The newest reading is kept apart for this function, which restates
-- a link after its AP changed reference power. A reading that came between that AP's last report of the old power
-- and its first of the new may be of either: it is taken as the one that leaves the channel more alike.
local function rebase(link, ap, reference_dbm)
    if link[6] and reference_dbm then
        local change_db = reference_dbm - link[6]
        local in_doubt = link[4] > (read(aps, ap).changed_after_s or math.huge)
        if in_doubt and math.abs(link[2] - change_db) < math.abs(link[2]) then
            link[2] = link[2] - change_db
        else
            link[1] = link[1] + change_db
        end
    end
    link[6] = reference_dbm
end

-- Returns how many readings were more than their AP sends.
local function hear(track, readings, most_links)
    local old, links, heard, count, impossible = track.links, {}, {}, 0, 0
    for ap in pairs(readings) do
        count = count + 1
        heard[count] = ap
    end
    local sent = count > 0 and redis.call('HMGET', references, unpack(heard))
    local last_s, memory
    for i = 1, count do
        local ap = heard[i]
        local dbm, link, reference_dbm = readings[ap], old[ap], sent[i] and tonumber(sent[i])
        if reference_dbm and dbm > reference_dbm then
            impossible = impossible + 1
        elseif link then
            if link[6] ~= reference_dbm then rebase(link, ap, reference_dbm) end
            if link[4] ~= last_s then last_s, memory = link[4], memory_after(now_s - link[4]) end
            link[2] = dbm - link[1] + link[3] * link[2]
            link[1], link[3], link[4], link[5] = dbm, memory, now_s, 0
            links[ap] = link
        else
            links[ap] = {dbm, 0, 0, now_s, 0, reference_dbm}
        end
    end
    if window_s > 0 then
        for ap, link in pairs(old) do
            if not links[ap] and count < most_links and (link[5] == 0 or now_s - link[4] <= window_s) then
                link[5], links[ap], count = link[5] + 1, link, count + 1
            end
        end
    end
    track.links = links
    return impossible
end

-- Nil where the counter gives no rate yet. Each AP has its own counter, so a handover is a first sample.
local function rate_of(listing, bytes, has_demand)
    local from_bytes, from_s = listing.bytes, listing.bytes_s
    if from_bytes and bytes < from_bytes then
        -- A reset, a wrap or a late report. If the next sample is back above the old mark, that mark is the safe one.
        listing.high_bytes, listing.high_s, from_bytes = from_bytes, from_s, nil
    elseif from_bytes then
        if listing.high_bytes and bytes >= listing.high_bytes then
            from_bytes, from_s = listing.high_bytes, listing.high_s
        end
        if now_s >= from_s and now_s - from_s < SHORTEST_INTERVAL_S then
            if has_demand or now_s - from_s >= BACKLOG_S then return nil end
            from_bytes = nil
        end
        listing.high_bytes, listing.high_s = nil, nil
    end
    listing.bytes, listing.bytes_s = bytes, now_s
    if from_bytes and now_s > from_s then return 8 * (bytes - from_bytes) / (now_s - from_s) end
end

local function is_claimed_by_another(track, listing)
    for _, other in pairs(track.listings) do
        if other.claim > listing.claim then return true end
    end
    return false
end

local function open_track(user)
    local track = read(tracks, user)
    if track and not next(track.listings) then
        local left_s = tonumber(redis.call('ZSCORE', departed, user))
        redis.call('ZREM', departed, user)
        if left_s and now_s - left_s > window_s then track = nil end
    end
    if track and now_s - track.updated_s > math.max(window_s, lifetime_s) then track.links, track.demand_bps = {}, nil end
    return track or {user = user, claims = 0, listings = {}, links = {}}
end

-- Fold in one entry of a report from `ap`. Returns how many of its readings were impossible.
local function follow(entry, ap, rsrp_gain_db, most_links)
    local track = open_track(entry.id)
    local listing = track.listings[ap]
    if listing and not entry.demand_bps and entry.bytes_total == listing.bytes
        and is_claimed_by_another(track, listing) then
        -- The user has moved on, and its old AP still lists it with a counter that stands still.
        listing.bytes_s = now_s
        write(tracks, entry.id, track)
        return 0
    end
    listing = listing or {}
    track.claims = track.claims + 1
    listing.claim, track.listings[ap] = track.claims, listing

    local demand_bps = entry.bytes_total and rate_of(listing, entry.bytes_total, track.demand_bps ~= nil)
    demand_bps = entry.demand_bps or demand_bps
    if demand_bps then
        if track.demand_bps then
            demand_bps = demand_bps - memory_after(now_s - track.demand_s) * (demand_bps - track.demand_bps)
        end
        track.demand_bps, track.demand_s = demand_bps, now_s
    end

    local readings = entry.rx_dbm
    for heard, dbm in pairs(entry.rsrp_dbm) do readings[heard] = readings[heard] or dbm + rsrp_gain_db end
    local impossible = hear(track, readings, most_links)
    track.noise_dbm, track.rest, track.updated_s = entry.noise_dbm or track.noise_dbm, entry.rest, now_s
    write(tracks, entry.id, track)
    return impossible
end
