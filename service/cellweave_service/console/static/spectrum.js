// The heat map of power: a column for each AP, and a row for each segment, as tall as it is wide in Hz.

import { colours, POWER_RANGE_DB, powerColour, ramp } from "./colours.js";
import { $, choose, fill, h, tip } from "./dom.js";
import * as format from "./format.js";
import { clipped, surface } from "./surface.js";

const [LEFT_PX, TOP_PX, BOTTOM_PX, BAND_GAP_PX] = [62, 7, 22, 16];
const canvas = $("spectrum");
const redraw = surface(canvas, draw);

let scene = null;
let chosen = null;
let columns = [];

export function showSpectrum(next, node) {
  $("spectrum-card").hidden = !next?.segments.length;
  if (next !== scene) columns = next ? loudestFirst(next) : [];
  [scene, chosen] = [next, node?.kind === "user" ? node.aps[0] : node];
  if (!scene) return;
  const sizes = `${format.counted(columns.length, "AP")} by ${format.counted(scene.segments.length, "segment")}`;
  $("spectrum-note").textContent = `Power of ${sizes}, loudest first`;
  fill($("power-legend"), h("span", null, `≤ −${POWER_RANGE_DB} dB`, ramp(colours.power), "peak"), h("span", null, "blank: silent"));
  redraw();
}

function loudestFirst({ aps, segments }) {
  const total = ({ power }) => segments.reduce((sum, { width_hz }, i) => sum + width_hz * (power[i] ?? 0), 0);
  return [...aps.values()].map((ap) => [total(ap), ap]).sort((a, b) => b[0] - a[0]).map(([, ap]) => ap);
}

function geometry() {
  const tall = (canvas.clientHeight - TOP_PX - BOTTOM_PX + BAND_GAP_PX) / scene.bands.length - BAND_GAP_PX;
  const bands = scene.bands.map((band, i) => ({ ...band, top: TOP_PX + i * (tall + BAND_GAP_PX), tall }));
  const rows = scene.segments.map((segment) => {
    const band = bands.find(({ id }) => id === segment.band) ?? bands[0];
    const y = (hz) => Math.round(band.top + tall * (1 - hz / band.bandwidth_hz));
    return { top: y(segment.start_hz + segment.width_hz), bottom: y(segment.start_hz) };
  });
  return { bands, rows, step: (canvas.clientWidth - LEFT_PX - 2) / columns.length };
}

function draw(context, width, height) {
  if (!scene?.segments.length) return;
  const { bands, rows, step } = geometry();
  // Sharp edges, unless rounding would drop columns that are thinner than a pixel.
  const snap = step * devicePixelRatio >= 1 ? Math.round : (px) => px;
  const x = (column) => snap((LEFT_PX + column * step) * devicePixelRatio) / devicePixelRatio;
  context.textAlign = "right";
  for (const band of bands) {
    context.fillStyle = colours.well;
    context.fillRect(LEFT_PX, band.top, width - LEFT_PX - 2, band.tall);
    context.fillStyle = colours.muted;
    context.fillText(clipped(band.id, 9), LEFT_PX - 8, band.top + band.tall / 2);
    if (band.tall < 40) continue;
    context.fillText(format.hertz(band.bandwidth_hz), LEFT_PX - 8, band.top + 3);
    context.fillText("0", LEFT_PX - 8, band.top + band.tall - 3);
  }
  const gap = step >= 6 ? 1 : 0;
  columns.forEach((ap, column) => {
    rows.forEach(({ top, bottom }, row) => {
      if (!(ap.power[row] > 0)) return;
      context.fillStyle = powerColour(ap.power[row]);
      context.fillRect(x(column), top, x(column + 1) - x(column) - gap, Math.max(1, bottom - top - gap));
    });
  });
  const at = columns.indexOf(chosen);
  const middle = (column) => Math.min(Math.max(x(column + 0.5), LEFT_PX), width - 36);
  Object.assign(context, { textAlign: "center", fillStyle: colours.muted });
  for (let column = 0; column < columns.length; column += Math.ceil(84 / step)) {
    const clear = (at < 0 || Math.abs(middle(column) - middle(at)) > 76) && x(column + 0.5) < width - 36;
    if (clear) context.fillText(clipped(columns[column].id, 11), middle(column), height - 9);
  }
  if (at < 0) return;
  Object.assign(context, { strokeStyle: colours.baseline, fillStyle: colours.text, lineWidth: 2, font: `bold ${colours.font}` });
  context.strokeRect(x(at) - 1, TOP_PX - 2, step + 2 - gap, height - TOP_PX - BOTTOM_PX + 4);
  context.fillText(clipped(chosen.id, 11), middle(at), height - 9);
}

const apAt = (event) => columns[Math.floor((event.offsetX - LEFT_PX) / geometry().step)];

canvas.onclick = (event) => apAt(event) && choose(apAt(event), true);
canvas.onpointerleave = (event) => tip(event, null);
canvas.onpointermove = (event) => {
  const row = geometry().rows.findIndex(({ top, bottom }) => event.offsetY >= top && event.offsetY < bottom);
  const [ap, segment] = [apAt(event), scene.segments[row]];
  if (!ap || !segment) return tip(event, null);
  const power = ap.power[row] > 0 ? `${format.percent(ap.power[row])} of peak` : "silent";
  tip(event, `AP ${ap.id}\n${format.hertz(segment.width_hz)} from ${format.hertz(segment.start_hz)}: ${power}`);
};
canvas.onkeydown = (event) => {
  const at = columns.indexOf(chosen);
  const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: columns.length - 1 }[event.key];
  if (next === undefined || event.altKey) return;
  event.preventDefault();
  if (columns[next]) choose(columns[next], true);
};
