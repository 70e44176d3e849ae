// The part of the plane that a plot shows. A box is [[left, right], [bottom, top]].

const MARGIN = 1.1;
const REST_MILLISECONDS = 160;
const RULER_PIXELS = 120;

const middle = ([start, end]) => (start + end) / 2;
const length = ([start, end]) => end - start;

/** Both axes keep one scale, whatever the window's shape, unless the points lie on a line. */
class Frame {
  constructor(view, whole, { isLine, radius }) {
    Object.assign(this, { view, whole, isLine, radius, plot: view.model, asked: whole });
    this.ranges = [this.plot.x_range, this.plot.y_range];
    const release = ({ type, buttons }) => {
      if (type === "wheel" || buttons) this.asked = null;
    };
    for (const gesture of ["pointermove", "wheel"]) {
      view.el.addEventListener(gesture, release, { capture: true, passive: true });
    }
    for (const size of ["inner_width", "inner_height"]) {
      this.plot.properties[size].change.connect(() => this.refit());
    }
    if (radius) this.onMove(() => this.drawRuler());
    this.refit();
  }

  get box() {
    return this.ranges.map(({ start, end }) => [start, end]);
  }

  get pixels() {
    return [this.view.frame.bbox.width || 1, this.view.frame.bbox.height || 1];
  }

  /** What a pixel spans, on each axis. */
  get steps() {
    return this.box.map((span, axis) => length(span) / this.pixels[axis]);
  }

  get magnification() {
    return this.stepsToFit(this.whole)[0] / this.steps[0];
  }

  /** Pixels count from the frame's upper left corner. */
  pixelOf([x, y]) {
    const [[[left], [, top]], [across, up]] = [this.box, this.steps];
    return [(x - left) / across, (top - y) / up];
  }

  placeAt([x, y]) {
    const [[[left], [, top]], [across, up]] = [this.box, this.steps];
    return [left + x * across, top - y * up];
  }

  onMove(listener) {
    for (const range of this.ranges) range.change.connect(listener);
  }

  /** Bokeh's own `view.ready` can wait for ever on a busy machine. */
  painted() {
    return new Promise((resolve) => {
      const done = () => resolve(this.view.repainted.disconnect(done));
      this.view.repainted.connect(done);
      this.view.request_paint();
    });
  }

  show(box) {
    if (length(box[0]) < 0) return; // of an empty group
    this.asked = box;
    const aroundOnePlace = this.stepsToFit(this.whole)[0] / 20 || (this.radius ? 10 : 0.01);
    this.look(box, this.stepsToFit(box).map((step) => step || aroundOnePlace));
  }

  zoom(factor) {
    this.asked = null;
    this.look(this.box, this.steps.map((step) => step / factor));
  }

  /** It zooms in to this magnification, and never out. */
  centerOn(place, magnification) {
    const factor = Math.max(magnification / this.magnification || 1, 1);
    this.asked = null;
    this.look(place.map((at) => [at, at]), this.steps.map((step) => step / factor));
  }

  /** A box that was asked for stays in view, until the reader moves the plot. */
  refit() {
    const [across, up] = this.steps;
    if (this.asked) this.show(this.asked);
    else this.look(this.box, [across, this.isLine ? up : across]);
  }

  stepsToFit(box) {
    const [across, up] = box.map((span, axis) => (MARGIN * length(span)) / this.pixels[axis]);
    if (this.isLine) return [across, up + 1 / this.pixels[1]];
    return [Math.max(across, up), Math.max(across, up)];
  }

  look(box, steps) {
    this.ranges.forEach((range, axis) => {
      const half = (steps[axis] * this.pixels[axis]) / 2;
      range.setv({ start: middle(box[axis]) - half, end: middle(box[axis]) + half });
    });
  }

  drawRuler() {
    const metresPerPixel = this.steps[0] / Math.cosh(middle(this.box[1]) / this.radius);
    const most = RULER_PIXELS * metresPerPixel;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * ([5, 2].find((times) => times * power <= most) ?? 1);
    const ruler = one("#ruler");
    ruler.hidden = false;
    ruler.style.width = `${metres / metresPerPixel}px`;
    const [count, unit] = metres < 1000 ? [metres, "m"] : [metres / 1000, "km"];
    ruler.textContent = `${grouped(count)} ${unit}`;
  }
}

/**
 * While the frame moves, a copy of the last picture moves in place of the rows, which are drawn
 * again at rest. That is smooth with any number of them, and needs no graphics card.
 */
class Still {
  constructor(frame, setDrawn) {
    Object.assign(this, { frame, setDrawn, canvas: one("#still") });
    this.isMoving = this.isHeld = false;
    this.remember();
    frame.onMove(() => this.follow());
    for (const event of ["pointerdown", "pointerup", "pointercancel"]) {
      addEventListener(event, () => (this.isHeld = event === "pointerdown"), true);
    }
  }

  remember() {
    this.box = this.frame.box;
    this.pixels = this.frame.pixels;
  }

  follow() {
    if (this.canvas.hidden) this.copy();
    this.isMoving = true;
    this.setDrawn(false);
    const [across, up] = this.frame.steps;
    position(this.canvas, this.frame.pixelOf([this.box[0][0], this.box[1][1]]));
    Object.assign(this.canvas.style, {
      width: `${length(this.box[0]) / across}px`,
      height: `${length(this.box[1]) / up}px`,
    });
    this.awaitRest();
  }

  awaitRest() {
    clearTimeout(this.timer);
    const next = () => (this.isHeld ? this.awaitRest() : this.rest());
    this.timer = setTimeout(next, REST_MILLISECONDS);
  }

  copy() {
    const { view, pixels } = this.frame;
    const [width, height] = pixels.map((count) => count * devicePixelRatio);
    Object.assign(this.canvas, { width, height, hidden: false });
    if (String(pixels) !== String(this.pixels)) return; // a resized window has no picture yet
    const { bbox } = view.frame;
    const [left, top] = [bbox.left, bbox.top].map((at) => at * devicePixelRatio);
    const picture = view.canvas_view.compose().canvas;
    this.canvas.getContext("2d").drawImage(picture, -left, -top);
  }

  async rest() {
    this.isMoving = false;
    this.setDrawn(true);
    await this.frame.painted();
    if (this.isMoving) return;
    this.canvas.hidden = true;
    this.remember();
  }
}
