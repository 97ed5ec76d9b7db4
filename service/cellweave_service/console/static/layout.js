// Positions for the APs and users that report none, estimated from who hears whom.

const HEARD = 4;
const PIVOTS = 40;
const SPREAD_ROUNDS = 40;

const placed = (node) => node.x != null;

/** Fill in `x` and `y`. APs keep the places that `previous` gave them, so the map holds still between plans. */
export function layOut(aps, users, previous) {
  const links = linkAps(aps, users);
  for (const ap of aps.filter((ap) => !placed(ap))) {
    const anchors = ap.users.filter(placed);
    if (anchors.length) Object.assign(ap, mean(anchors));
  }
  if (aps.some(placed) === previous?.anchored) {
    for (const ap of aps.filter((ap) => !placed(ap))) {
      const old = previous.aps.get(ap.id);
      // One that had no links was only parked.
      if (old?.linked) Object.assign(ap, { x: old.x, y: old.y });
    }
  }
  const spacing = typicalSpacing(aps.filter(placed));
  grow(aps.filter(placed), links, spacing);
  park(aps.filter(placed), groups(aps.filter((ap) => !placed(ap)), links), links, spacing);
  for (const ap of aps) ap.linked = links.get(ap).size > 0;
  const box = bounds(aps);
  users.filter((user) => !placed(user)).forEach((user) => {
    const weight = ([, rx_dbm]) => 10 ** ((rx_dbm - user.heard[0][1]) / 25);
    const heard = user.heard.slice(0, HEARD);
    const centre = heard.length ? mean(heard.map(([ap]) => ap), heard.map(weight)) : { x: box.left - spacing, y: box.bottom };
    Object.assign(user, beside(centre, user.id, 0.25 * spacing));
  });
}

export function bounds(nodes) {
  if (!nodes.length) return { left: 0, right: 0, bottom: 0, top: 0 };
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const { x, y } of nodes) {
    box.left = Math.min(box.left, x);
    box.right = Math.max(box.right, x);
    box.bottom = Math.min(box.bottom, y);
    box.top = Math.max(box.top, y);
  }
  return box;
}

export function typicalSpacing(nodes) {
  const box = bounds(nodes);
  return Math.max(box.right - box.left, box.top - box.bottom) / Math.sqrt(nodes.length) || 1;
}

function mean(nodes, weights = nodes.map(() => 1)) {
  const total = weights.reduce((sum, weight) => sum + weight);
  const along = (axis) => nodes.reduce((sum, node, i) => sum + node[axis] * weights[i], 0) / total;
  return { x: along("x"), y: along("y") };
}

/** A point near `centre`, always the same for an id. */
function beside(centre, id, distance) {
  let hash = 7;
  for (const character of id) hash = Math.imul(hash ^ character.codePointAt(0), 0x9e3779b1) >>> 3;
  const radius = distance * (0.6 + (hash % 97) / 120);
  return { x: centre.x + radius * Math.cos(hash), y: centre.y + radius * Math.sin(hash) };
}

/** Two APs are as far apart as the shortest way through a user that hears both, with a path-loss exponent of 4. */
function linkAps(aps, users) {
  const links = new Map(aps.map((ap) => [ap, new Map()]));
  const reach = ([ap, rx_dbm]) => 10 ** ((ap.max_power_dbm - rx_dbm) / 40);
  for (const { heard } of users) {
    for (const other of heard.slice(1, HEARD)) {
      const [a, b] = [heard[0][0], other[0]];
      const length = Math.min(reach(heard[0]) + reach(other), links.get(a).get(b) ?? Infinity);
      links.get(a).set(b, length);
      links.get(b).set(a, length);
    }
  }
  return links;
}

/** Place each AP beside its placed neighbours, working outwards. */
function grow(queue, links, spacing) {
  for (const ap of queue) {
    for (const next of links.get(ap).keys()) {
      if (placed(next)) continue;
      Object.assign(next, beside(mean([...links.get(next).keys()].filter(placed)), next.id, 0.5 * spacing));
      queue.push(next);
    }
  }
}

function groups(aps, links) {
  const left = new Set(aps);
  const found = [];
  for (const first of left) {
    const group = new Set([first]);
    for (const ap of group) {
      left.delete(ap);
      for (const next of links.get(ap).keys()) group.add(next);
    }
    found.push([...group]);
  }
  return found.sort((a, b) => b.length - a.length);
}

/** Lay out each group that has no tie to a placed AP, and stack the groups in columns beside the rest. */
function park(fixed, loose, links, spacing) {
  const box = bounds(fixed);
  const height = Math.max(box.top - box.bottom, spacing * Math.sqrt(loose.flat().length));
  let [x, y, width] = [box.right + spacing, 0, 0];
  for (const group of loose) {
    project(group, links);
    spread(group);
    straighten(group);
    const own = bounds(group);
    const tall = (own.top - own.bottom) * spacing;
    if (y > 0 && y + tall > height) [x, y, width] = [x + width + spacing, 0, 0];
    for (const ap of group) {
      ap.x = x + (ap.x - own.left) * spacing;
      ap.y = box.bottom + y + (ap.y - own.bottom) * spacing;
    }
    y += tall + spacing;
    width = Math.max(width, (own.right - own.left) * spacing);
  }
}

function distancesFrom(source, links) {
  const distance = new Map([[source, 0]]);
  const queue = new Set([source]);
  for (const ap of queue) {
    queue.delete(ap);
    for (const [next, length] of links.get(ap)) {
      if (distance.get(ap) + length >= (distance.get(next) ?? Infinity)) continue;
      distance.set(next, distance.get(ap) + length);
      queue.add(next);
    }
  }
  return distance;
}

/** Multidimensional scaling from the distances to a few pivots, scaled to about one AP for each unit of area. */
function project(group, links) {
  const average = (values) => values.reduce((sum, value) => sum + value) / values.length;
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  let nearest = group.map(() => Infinity);
  let columns = [];
  while (columns.length < Math.min(PIVOTS, group.length)) {
    const distance = distancesFrom(group[nearest.reduce((far, value, i) => (value > nearest[far] ? i : far), 0)], links);
    nearest = group.map((ap, i) => Math.min(nearest[i], distance.get(ap)));
    const squares = group.map((ap) => distance.get(ap) ** 2);
    const middle = average(squares);
    columns.push(squares.map((square) => square - middle));
  }
  const rowMeans = group.map((_, i) => average(columns.map((column) => column[i])));
  columns = columns.map((column) => column.map((value, i) => value - rowMeans[i]));
  const gram = columns.map((a) => columns.map((b) => dot(a, b)));
  let first = null;
  for (const axis of ["x", "y"]) {
    let vector = columns.map((_, k) => Math.sin(1 + k * (first ? 2 : 1)));
    for (let round = 0; round < 60; round++) {
      vector = gram.map((row) => dot(row, vector));
      const overlap = first ? dot(first, vector) : 0;
      vector = vector.map((value, k) => value - overlap * (first?.[k] ?? 0));
      const norm = Math.hypot(...vector) || 1;
      vector = vector.map((value) => value / norm);
    }
    first = vector;
    group.forEach((ap, i) => (ap[axis] = columns.reduce((sum, column, k) => sum + column[i] * vector[k], 0)));
  }
  const scale = Math.sqrt(group.length / 6 / (average(group.map((ap) => ap.x ** 2 + ap.y ** 2)) || 1));
  for (const ap of group) Object.assign(ap, beside({ x: ap.x * scale, y: ap.y * scale }, ap.id, 0.05));
}

/** Turn a group to the angle at which it fills its bounding box best. */
function straighten(group) {
  let [best, least] = [group, Infinity];
  for (let angle = 0; angle < Math.PI; angle += Math.PI / 36) {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    const turned = group.map(({ x, y }) => ({ x: x * cos - y * sin, y: x * sin + y * cos }));
    const { left, right, bottom, top } = bounds(turned);
    // The margin on the width prefers wide to tall, as screens do.
    const area = (right - left + 1) * (top - bottom);
    if (area < least) [best, least] = [turned, area];
  }
  group.forEach((ap, i) => Object.assign(ap, best[i]));
}

/** Push apart the APs that are less than a unit from each other. */
function spread(group) {
  const cell = (x, y) => Math.floor(x) * 65_536 + Math.floor(y);
  for (let round = 0; round < SPREAD_ROUNDS; round++) {
    const cells = Map.groupBy(group, (ap) => cell(ap.x, ap.y));
    for (const ap of group) {
      for (let near = 0; near < 9; near++) {
        for (const other of cells.get(cell(ap.x + (near % 3) - 1, ap.y + Math.floor(near / 3) - 1)) ?? []) {
          const distance = Math.hypot(ap.x - other.x, ap.y - other.y);
          if (distance === 0 || distance >= 1) continue;
          const push = (0.3 * (1 - distance)) / distance;
          ap.x += push * (ap.x - other.x);
          ap.y += push * (ap.y - other.y);
        }
      }
    }
  }
}
