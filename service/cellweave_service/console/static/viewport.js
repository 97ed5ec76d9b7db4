// Pan and zoom on a canvas: by drag, wheel, pinch and keys.

const MARGIN_PX = 22;
const MOST_ZOOM = 2000;
const KEY_PANS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const KEY_ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class Viewport {
  box = { left: 0, right: 1, bottom: 0, top: 1 };
  /** Null while the whole network is shown, so that the view follows the canvas's size. */
  #chosen = null;

  constructor(canvas, { onChange, onTap, onHover }) {
    Object.assign(this, { canvas, onChange });
    const pointers = new Map();
    let travel = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      travel = pointers.size > 1 ? Infinity : 0;
    };
    canvas.onpointermove = (event) => {
      const [last, now] = [pointers.get(event.pointerId), [event.offsetX, event.offsetY]];
      if (!last) return onHover(event);
      const other = [...pointers.values()].find((point) => point !== last);
      const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
      if (other) this.zoom((apart(now, other) || 1) / (apart(last, other) || 1), ...other);
      else this.pan(now[0] - last[0], now[1] - last[1]);
      travel += apart(now, last);
      pointers.set(event.pointerId, now);
    };
    canvas.onpointerup = (event) => {
      if (pointers.delete(event.pointerId) && travel < 5) onTap(event);
    };
    canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key in KEY_PANS) this.pan(...KEY_PANS[event.key]);
      else if (event.key in KEY_ZOOMS) this.zoom(KEY_ZOOMS[event.key]);
      else if (event.key === "0") this.fit();
      else return;
      event.preventDefault();
    });
  }

  get #whole() {
    const { left, right, bottom, top } = this.box;
    const across = (this.canvas.clientWidth - 2 * MARGIN_PX) / (right - left || 1);
    const down = (this.canvas.clientHeight - 2 * MARGIN_PX) / (top - bottom || 1);
    return { x: (left + right) / 2, y: (bottom + top) / 2, scale: Math.min(across, down) };
  }

  get #view() {
    return this.#chosen ?? this.#whole;
  }

  /** Pixels for each unit, and functions from a node to its pixel. */
  projection() {
    const { x, y, scale } = this.#view;
    const [midX, midY] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    return { scale, px: (node) => midX + (node.x - x) * scale, py: (node) => midY - (node.y - y) * scale };
  }

  #move(view) {
    this.#chosen = view;
    this.onChange();
  }

  fit() {
    this.#move(null);
  }

  centre({ x, y }, leastScale) {
    this.#move({ x, y, scale: Math.max(this.#view.scale, leastScale) });
  }

  pan(right_px, down_px) {
    const { x, y, scale } = this.#view;
    this.#move({ x: x - right_px / scale, y: y + down_px / scale, scale });
  }

  zoom(factor, atX = this.canvas.clientWidth / 2, atY = this.canvas.clientHeight / 2) {
    const view = this.#view;
    const scale = Math.min(Math.max(view.scale * factor, this.#whole.scale / 2), this.#whole.scale * MOST_ZOOM);
    const shift = 1 / view.scale - 1 / scale;
    const [dx, dy] = [atX - this.canvas.clientWidth / 2, atY - this.canvas.clientHeight / 2];
    this.#move({ x: view.x + dx * shift, y: view.y - dy * shift, scale });
  }
}
