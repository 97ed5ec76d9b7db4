// The map of APs, users and associations.

import { colours, ramp, shade } from "./colours.js";
import { $, choose, fill, h, tip } from "./dom.js";
import * as format from "./format.js";
import { clipped, surface } from "./surface.js";
import { Viewport } from "./viewport.js";

const REACH_PX = 14;
// The distance between APs on screen at which their names fit.
const LABEL_SPACING_PX = 75;

let scene = null;
let selected = null;
let staleIds = new Set();

const redraw = surface($("map"), draw);
const viewport = new Viewport($("map"), {
  onChange: redraw,
  onTap: (event) => choose(nearest(event)),
  onHover: (event) => tip(event, describe(nearest(event))),
});
$("map").onpointerleave = (event) => tip(event, null);
$("zoom-in").onclick = () => viewport.zoom(1.5);
$("zoom-out").onclick = () => viewport.zoom(1 / 1.5);
$("zoom-fit").onclick = () => viewport.fit();

export function showMap(next, node) {
  [scene, selected] = [next, node];
  if (!scene) return viewport.fit();
  viewport.box = scene.box;
  const [low_s, high_s] = scene.delayRange_s;
  const key = (mark, text, tone) => h("span", null, h("b", { className: tone, ariaHidden: "true" }, mark), text);
  fill(
    $("legend"),
    h("span", null, `Delay ≤ ${format.delay(low_s)}`, ramp(colours.delay), `≥ ${format.delay(high_s)}`),
    key("●", "user", ""), key("✕", "overloaded", "bad"), key("○", "no delay figure", ""),
    key("▲", "AP", ""), key("△", "silent", ""), key("▲", "stale (ringed)", "warn"),
  );
  redraw();
}

export function markStale(ids) {
  staleIds = new Set(ids);
  redraw();
}

export const reveal = (node) => viewport.centre(node, LABEL_SPACING_PX / scene.spacing);

function nearest({ offsetX, offsetY }) {
  const { px, py } = viewport.projection();
  let [best, least] = [null, REACH_PX];
  for (const node of scene?.nodes ?? []) {
    const distance = Math.hypot(px(node) - offsetX, py(node) - offsetY);
    if (distance < least) [best, least] = [node, distance];
  }
  return best;
}

function describe(node) {
  if (node?.kind === "ap") return `AP ${node.id}\n${format.counted(node.users.length, "user")}`;
  return node && `User ${node.id}\n${format.delay(node.delay_s)} · ${format.rate(node.rate_bps)}`;
}

function userColour({ delay_s }) {
  if (delay_s == null) return colours.muted;
  const [low_s, high_s] = scene.delayRange_s;
  return delay_s === Infinity ? colours.bad : shade(colours.delay, Math.log(delay_s / low_s) / Math.log(high_s / low_s));
}

function draw(context, width, height) {
  if (!scene) return;
  const { scale, px, py } = viewport.projection();
  const spacing_px = scene.spacing * scale;
  const size = Math.min(5.5, Math.max(1.7, spacing_px / 11));
  const inSight = (node) => px(node) > -20 && px(node) < width + 20 && py(node) > -20 && py(node) < height + 20;
  const aps = [...scene.aps.values()].filter(inSight);
  const users = [...scene.users.values()].filter((user) => inSight(user) || user.aps.some(inSight));

  // Many small shapes rasterise faster than one path that spans the canvas.
  const line = (a, b) => {
    context.beginPath();
    context.moveTo(px(a), py(a));
    context.lineTo(px(b), py(b));
    context.stroke();
  };
  const circle = (node, radius) => {
    context.beginPath();
    context.arc(px(node), py(node), radius, 0, 2 * Math.PI);
  };
  const label = (node, colour) => {
    const at = [clipped(node.id), px(node) + size * 1.4 + 6, py(node)];
    Object.assign(context, { strokeStyle: colours.well, fillStyle: colour, lineWidth: 3, lineJoin: "round" });
    context.strokeText(...at);
    context.fillText(...at);
  };

  context.globalAlpha = 0.5;
  for (const [colour, group] of Map.groupBy(users, userColour)) {
    context.strokeStyle = colour;
    for (const user of group) for (const ap of user.aps) line(user, ap);
  }
  context.globalAlpha = 1;
  for (const ap of aps) {
    const [x, y, r, stale] = [px(ap), py(ap), size * 1.25, staleIds.has(ap.id)];
    context.fillStyle = context.strokeStyle = stale ? colours.warn : colours.muted;
    context.beginPath();
    context.moveTo(x, y - r * 1.1);
    context.lineTo(x + r, y + r * 0.7);
    context.lineTo(x - r, y + r * 0.7);
    context.closePath();
    if (ap.silent) context.stroke();
    else context.fill();
    if (stale) {
      circle(ap, r + 4);
      context.stroke();
    }
  }
  for (const [colour, group] of Map.groupBy(users, userColour)) {
    context.fillStyle = context.strokeStyle = colour;
    context.lineWidth = colour === colours.bad ? 2 : 1;
    for (const user of group) {
      if (user.delay_s === Infinity) {
        const r = (size + 1) / scale;
        for (const dy of [r, -r]) line({ x: user.x - r, y: user.y - dy }, { x: user.x + r, y: user.y + dy });
        continue;
      }
      circle(user, size * 0.9);
      if (user.delay_s == null) context.stroke();
      else context.fill();
    }
  }
  if (spacing_px >= LABEL_SPACING_PX - 1) for (const ap of aps) if (ap !== selected) label(ap, colours.muted);
  if (spacing_px >= 4 * LABEL_SPACING_PX) for (const user of users) if (user !== selected) label(user, colours.muted);

  if (selected) {
    Object.assign(context, { strokeStyle: colours.text, lineWidth: 1.75 });
    for (const other of selected.users ?? selected.aps) line(selected, other);
    circle(selected, size + 5);
    context.stroke();
    context.font = `bold ${colours.font}`;
    label(selected, colours.text);
    context.font = colours.font;
  }
  if (scene.anchored) {
    const length_m = format.round125(110 / scale);
    context.fillStyle = colours.muted;
    context.fillRect(12, height - 12, length_m * scale, 2);
    context.fillText(format.metres(length_m), 12, height - 22);
  }
}
