// What a page does. Users' text enters the document through textContent, and in no other way.
"use strict";

const cbopt = {};

cbopt.ready = (async () => {
  const MARGIN = 1.1;
  const FADED = "#dfe3e8";
  const LARGEST_GROWTH = 5; // of the points, on zooming in

  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const content = JSON.parse(one("#content").textContent);

  const views = await Bokeh.embed.embed_item(content.chart, "chart");
  const [view] = views.roots;
  const plot = view.model;
  const rows = plot.document.get_model_by_name("rows");
  const data = rows.data_source.data;
  const hasPolygons = "xs" in data;
  const baseSizes = data.size?.slice();
  let shown = 0;

  const labels = (plan = shown) => data[`label_${plan}`];
  const heights = () => (content.isLine ? `y_${shown}` : "y_0");

  // The plans

  function paint(group = null) {
    const colors = content.plans[shown].colors;
    const palette = colors.map((color, at) => (group === null || at === group ? color : FADED));
    const transform = new rows.glyph.fill_color.transform.constructor({
      palette,
      low: -0.5,
      high: colors.length - 0.5,
    });
    rows.glyph.fill_color = { field: `label_${shown}`, transform };
  }

  function show(plan) {
    shown = plan;
    all("nav button").forEach((button, at) => button.setAttribute("aria-pressed", at === plan));
    all("aside section").forEach((section, at) => (section.hidden = at !== plan));
    for (const renderer of plot.renderers) {
      if (renderer.tags.length) renderer.visible = renderer.tags[0] === plan;
    }
    paint();
    if (content.isLine) {
      rows.glyph.y = { field: heights() };
      frame(extent());
    }
  }

  // The frame. Both axes keep one scale, whatever the window's shape.

  function extent(group = null) {
    const box = { x: [Infinity, -Infinity], y: [Infinity, -Infinity] };
    const widen = (span, value) => {
      span[0] = Math.min(span[0], value);
      span[1] = Math.max(span[1], value);
    };
    labels().forEach((label, row) => {
      if (group !== null && label !== group) return;
      widen(box.x, data.x[row]);
      widen(box.y, data[heights()][row]);
      if (!hasPolygons) return;
      for (const [outside] of data.xs[row]) for (const x of outside) widen(box.x, x);
      for (const [outside] of data.ys[row]) for (const y of outside) widen(box.y, y);
    });
    for (const { glyph, data_source, tags } of plot.renderers) {
      if (tags[0] !== shown || glyph.type !== "Scatter") continue;
      data_source.data.x.forEach((x, at) => {
        if (group !== null && at !== group) return;
        widen(box.x, x);
        widen(box.y, data_source.data.y[at]);
      });
    }
    return box;
  }

  const middle = ([start, end]) => (start + end) / 2;
  const length = ([start, end]) => end - start;
  const spans = () => [plot.x_range, plot.y_range].map(({ start, end }) => [start, end]);
  const pixels = () => [view.frame.bbox.width || 1, view.frame.bbox.height || 1];

  function unitsPerPixel(box) {
    const [width, height] = pixels();
    const steps = [(MARGIN * length(box.x)) / width, (MARGIN * length(box.y)) / height];
    if (content.isLine) return [steps[0] || 1 / width, steps[1] + 1 / height];
    const step = Math.max(...steps);
    return [step, step];
  }

  function look(center, steps) {
    [plot.x_range, plot.y_range].forEach((range, axis) => {
      const half = (steps[axis] * pixels()[axis]) / 2;
      range.setv({ start: center[axis] - half, end: center[axis] + half });
    });
  }

  let framed = null; // the box that was last asked for, until the reader moves the map
  let wholeStep = 0;

  function frame(box) {
    if (box.x[0] > box.x[1]) return;
    framed = box;
    const loneStep = wholeStep / 20 || (content.radius ? 10 : 0.01); // for a single place
    look([middle(box.x), middle(box.y)], unitsPerPixel(box).map((step) => step || loneStep));
  }

  function zoom(factor) {
    framed = null;
    look(spans().map(middle), spans().map((span, axis) => length(span) / pixels()[axis] / factor));
  }

  function resized() {
    wholeStep = unitsPerPixel(extent())[0];
    if (framed) return frame(framed);
    const steps = spans().map((span, axis) => length(span) / pixels()[axis]);
    look(spans().map(middle), content.isLine ? steps : [steps[0], steps[0]]);
  }

  const step = () => length(spans()[0]) / pixels()[0];

  function drawRuler() {
    const kmPerPixel = step() / Math.cosh(middle(spans()[1]) / content.radius) / 1000;
    const power = 10 ** Math.floor(Math.log10(120 * kmPerPixel));
    const km = power * ([5, 2].find((times) => times * power <= 120 * kmPerPixel) ?? 1);
    const ruler = one("#ruler");
    ruler.hidden = false;
    ruler.style.width = `${km / kmPerPixel}px`;
    ruler.textContent = km < 1 ? `${+(km * 1000).toPrecision(1)} m` : `${km.toLocaleString("en")} km`;
  }

  let growth = 1;
  let growing = null;

  function growPoints() {
    const doublings = Math.max(0, Math.round(Math.log2(wholeStep / step()))) || 0;
    const wanted = Math.min(1.35 ** doublings, LARGEST_GROWTH);
    if (wanted === growth) return;
    growth = wanted;
    baseSizes.forEach((size, row) => (data.size[row] = Math.min(size * growth, size + 6)));
    rows.data_source.change.emit();
  }

  function moved() {
    if (content.radius) drawRuler();
    clearTimeout(growing);
    if (!hasPolygons) growing = setTimeout(growPoints, 150);
  }

  // The details under the pointer

  const details = one("#details");
  let pointer = { clientX: 0, clientY: 0 };

  function element(tag, text = "") {
    return Object.assign(document.createElement(tag), { textContent: text });
  }

  function tell(heading, group, lists, remarks = []) {
    details.style.setProperty("--color", content.plans[shown].colors[group]);
    details.replaceChildren(element("strong", heading));
    for (const facts of lists.filter((each) => each.length)) {
      const list = details.appendChild(element("dl"));
      for (const [name, value] of facts) list.append(element("dt", name), element("dd", value));
    }
    details.append(...remarks.map((remark) => element("p", remark)));
    details.hidden = false;
    const beside = (at, size, room) => (at + 16 + size < room ? at + 16 : Math.max(at - 16 - size, 0));
    details.style.left = `${beside(pointer.clientX, details.offsetWidth, innerWidth)}px`;
    details.style.top = `${beside(pointer.clientY, details.offsetHeight, innerHeight)}px`;
  }

  function tellOfGroup(group) {
    const { names, totals } = content.plans[shown];
    const facts = totals.map(([name, values]) => [name, values[group]]);
    tell(`${content.noun} ${names[group]}`, group, [facts]);
  }

  function tellOfRow(row, othersHere) {
    const { names, costs } = content.plans[shown];
    const group = labels()[row];
    const facts = [[content.noun, names[group]]];
    if (costs) facts.push(["cost", costs[row]]);
    content.plans.forEach((plan, at) => {
      if (at !== shown) facts.push([plan.title.toLowerCase(), plan.names[labels(at)[row]]]);
    });
    const remarks = [];
    if (content.hiddenColumns) remarks.push(`and ${content.hiddenColumns} more columns`);
    if (othersHere) remarks.push(`${othersHere} more at this place`);
    const own = content.columns.map(([name, values]) => [name, values[row]]);
    tell(content.ids[row], group, [facts, own], remarks);
  }

  // Bokeh reports on the rows first, and then on each plan's centres.
  cbopt.hovered = ({ renderer, index, geometry }) => {
    const hits = Number.isFinite(geometry.x) && renderer.visible ? [...index.indices] : [];
    if (renderer !== rows) return hits.length && tellOfGroup(hits[0]);
    if (!hits.length) return (details.hidden = true);
    if (hasPolygons) return tellOfRow(hits.at(-1), 0);
    const [across, up] = spans().map((span, axis) => length(span) / pixels()[axis]);
    const distance = (row) =>
      Math.hypot((data.x[row] - geometry.x) / across, (data[heights()][row] - geometry.y) / up);
    const nearest = hits.reduce((best, row) => (distance(row) < distance(best) ? row : best));
    tellOfRow(nearest, hits.filter((row) => distance(row) === distance(nearest)).length - 1);
  };

  // The controls

  addEventListener("pointermove", (event) => (pointer = event), true);
  all("nav button").forEach((button, plan) => (button.onclick = () => show(plan)));
  for (const bar of all(".bar")) {
    const group = Number(bar.dataset.group);
    bar.onpointerenter = () => paint(group);
    bar.onpointermove = () => tellOfGroup(group);
    bar.onclick = () => frame(extent(group));
  }
  for (const bars of all(".bars")) {
    bars.onpointerleave = () => {
      details.hidden = true;
      paint();
    };
  }
  one("#closer").onclick = () => zoom(2);
  one("#farther").onclick = () => zoom(0.5);
  one("#whole").onclick = () => frame(extent());
  plot.on_event("rangesupdate", () => (framed = null));
  for (const size of ["inner_width", "inner_height"]) plot.properties[size].change.connect(resized);
  plot.x_range.change.connect(moved);

  framed = extent();
  resized();
  return view;
})();
