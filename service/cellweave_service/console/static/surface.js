// A canvas that stays sharp at any size, and is drawn at most once a frame.

import { colours, scheme } from "./colours.js";

/** Returns a function that asks for a redraw. `draw` gets the context, and the size in CSS pixels. */
export function surface(canvas, draw) {
  let asked = false;
  function paint() {
    asked = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    const context = canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = colours.font;
    context.textBaseline = "middle";
    draw(context, width, height);
  }
  function redraw() {
    if (!asked) requestAnimationFrame(paint);
    asked = true;
  }
  new ResizeObserver(redraw).observe(canvas);
  scheme.addEventListener("change", redraw);
  return redraw;
}

export const clipped = (text, length = 20) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
