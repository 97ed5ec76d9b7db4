// The theme's colours, for canvases and legends.

import { h } from "./dom.js";

const STEPS = 32;
const NAMES = ["card", "well", "line", "text", "muted", "accent", "bad", "warn", "baseline"];

export const colours = {};
export const scheme = matchMedia("(prefers-color-scheme: dark)");

function read() {
  const style = getComputedStyle(document.documentElement);
  const value = (name) => style.getPropertyValue(`--${name}`).trim();
  for (const name of NAMES) colours[name] = value(name);
  colours.delay = blend(value("delay-scale"));
  colours.power = blend(value("power-scale"));
  colours.font = `11px ${getComputedStyle(document.body).fontFamily}`;
}

function blend(text) {
  const stops = text.split(/\s+/).map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return Array.from({ length: STEPS }, (_, index) => {
    const at = (index / (STEPS - 1)) * (stops.length - 1);
    const low = Math.min(Math.floor(at), stops.length - 2);
    return `rgb(${stops[low].map((value, c) => Math.round(value + (stops[low + 1][c] - value) * (at - low)))})`;
  });
}

export const shade = (scale, fraction) => scale[Math.round(Math.min(1, Math.max(0, fraction)) * (STEPS - 1))];
export const ramp = (scale) => h("i", { className: "ramp", style: { background: `linear-gradient(90deg, ${scale})` } });

export const POWER_RANGE_DB = 30;
export const powerColour = (power) => shade(colours.power, 1 + (10 * Math.log10(power)) / POWER_RANGE_DB);

read();
scheme.addEventListener("change", read);
