// The rows and centres that Bokeh draws for one plan at a time; see chart.py.
//
// A subject is what the reader asks about: { group }, or { row, here } where `here` lists all the
// rows at that row's place.

const FADED = "#dfe3e8";
const ON_POINT = 4; // pixels, within which a point counts before a centre that covers it
const GROWTH_PER_DOUBLING = 1.35; // of the points, on zooming in
const MOST_GROWTH = 6; // pixels

class Chart {
  constructor(view, content) {
    Object.assign(this, { view, content, shown: 0, picked: null, isDrawn: false, growth: 1 });
    this.rows = view.model.document.get_model_by_name("rows");
    this.data = this.rows.data_source.data;
    this.baseSizes = this.data.size?.slice(); // polygons have none
    this.frame = new Frame(view, this.boxOf(), content);
    view.canvas_view.events_el.style.outline = "none";
  }

  get plan() {
    return this.content.plans[this.shown];
  }

  /** Points on a line get a row for each group, so their heights depend on the plan. */
  get heightColumn() {
    return this.content.isLine ? `y_${this.shown}` : "y_0";
  }

  groupOf(row, plan = this.shown) {
    return this.data[`label_${plan}`][row];
  }

  placeOf(row) {
    return [this.data.x[row], this.data[this.heightColumn][row]];
  }

  /** A place for each group, or none if the plan's centres are not known. */
  centers(plan = this.shown) {
    const discs = this.view.model.renderers.find(({ name }) => name === `centers ${plan}`);
    const { x = [], y } = discs?.data_source.data ?? {};
    return Array.from(x, (across, group) => [across, y[group]]);
  }

  /** The rows that pass a test, in the order of the user's table. */
  rowsWhere(isWanted) {
    const { order } = this.data;
    const rows = [];
    for (let row = 0; row < order.length; row++) if (isWanted(row)) rows.push(row);
    return rows.sort((first, second) => order[first] - order[second]);
  }

  subjectOf(row) {
    const [{ x: xs, [this.heightColumn]: ys }, [x, y]] = [this.data, this.placeOf(row)];
    return { row, here: this.rowsWhere((other) => xs[other] === x && ys[other] === y) };
  }

  /** What lies under a pixel of the frame, or within `reach` pixels of it; or else null. */
  subjectAt(pixel, reach) {
    const centers = this.centers();
    const center = this.nearest(pixel, centers.map(([x]) => x), centers.map(([, y]) => y));
    const isOnCenter = center.distance <= this.plan.centerSize / 2;
    if (!this.baseSizes) return isOnCenter ? { group: center.index } : this.areaAt(pixel);
    const point = this.nearest(pixel, this.data.x, this.data[this.heightColumn]);
    if (isOnCenter && point.distance > ON_POINT) return { group: center.index };
    if (point.distance <= Math.max(reach, this.data.size[point.index] / 2)) {
      const { here } = this.subjectOf(point.index);
      return { row: here[0], here };
    }
    return center.distance <= reach ? { group: center.index } : null;
  }

  nearest(pixel, xs, ys) {
    const [[x, y], [across, up]] = [this.frame.placeAt(pixel), this.frame.steps];
    let [index, least] = [null, Infinity];
    for (let at = 0; at < xs.length; at++) {
      const squared = ((xs[at] - x) / across) ** 2 + ((ys[at] - y) / up) ** 2;
      if (squared < least) [index, least] = [at, squared];
    }
    return { index, distance: Math.sqrt(least) };
  }

  areaAt([x, y]) {
    const { left, top } = this.view.frame.bbox;
    const point = { type: "point", sx: left + x, sy: top + y };
    const here = [...(this.view.views.get_one(this.rows).hit_test(point)?.indices ?? [])];
    return here.length ? { row: here.at(-1), here } : null; // the last is drawn on top
  }

  /** Around one group and its centre, or else around all rows and the centres of every plan. */
  boxOf({ group = null, withUnframed = false } = {}) {
    const { data } = this;
    const box = [[Infinity, -Infinity], [Infinity, -Infinity]];
    const widen = (value, axis) => {
      box[axis][0] = Math.min(box[axis][0], value);
      box[axis][1] = Math.max(box[axis][1], value);
    };
    data.is_framed.forEach((isFramed, row) => {
      if (!(isFramed || withUnframed) || (group !== null && this.groupOf(row) !== group)) return;
      this.placeOf(row).forEach(widen);
      [data.xs, data.ys].forEach((shapes, axis) => {
        for (const [outside] of shapes?.[row] ?? []) for (const at of outside) widen(at, axis);
      });
    });
    const everyCenter = () => this.content.plans.flatMap((_, plan) => this.centers(plan));
    const centers = group === null ? everyCenter() : this.centers().slice(group, group + 1);
    for (const center of centers) center.forEach(widen);
    return box;
  }

  show(plan) {
    this.shown = plan;
    this.setDrawn(this.isDrawn);
    this.pickOut(null);
    if (this.content.isLine) {
      this.rows.glyph.y = { field: this.heightColumn };
      this.frame.show(this.boxOf());
    }
  }

  /** Colours one group and fades the others, or with null colours them all. */
  pickOut(picked) {
    this.picked = picked;
    const codes = this.plan.colors.map((color, group) =>
      parseInt(`${(picked === null || group === picked ? color : FADED).slice(1)}ff`, 16),
    );
    this.data[`label_${this.shown}`].forEach((group, row) => (this.data.color[row] = codes[group]));
    this.rows.data_source.change.emit();
  }

  setDrawn(isDrawn) {
    this.rows.visible = this.isDrawn = isDrawn;
    for (const renderer of this.view.model.renderers) {
      const plan = renderer.name?.match(/ (\d+)$/)?.[1];
      if (plan) renderer.visible = isDrawn && Number(plan) === this.shown;
    }
    if (isDrawn && this.baseSizes) this.growPoints();
  }

  growPoints() {
    const doublings = Math.max(0, Math.round(Math.log2(this.frame.magnification)));
    const growth = GROWTH_PER_DOUBLING ** doublings;
    if (growth === this.growth) return;
    this.growth = growth;
    this.baseSizes.forEach((size, row) => {
      this.data.size[row] = Math.min(size * growth, size + MOST_GROWTH);
    });
    this.rows.data_source.change.emit();
  }
}
