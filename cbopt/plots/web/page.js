// Starts the plot, and ties the switch, the bars and the pointer to it.

const FADED = "#dfe3e8";
const ON_POINT = 4; // pixels, within which a point counts before a centre that covers it
const GROWTH_PER_DOUBLING = 1.35; // of the points, on zooming in
const MOST_GROWTH = 6; // pixels
const DWELL_MILLISECONDS = 60; // on a bar, before its group is picked out

const all = (selector) => [...document.querySelectorAll(selector)];
const cbopt = { hovered() {} };

cbopt.ready = (async () => {
  const content = JSON.parse(document.querySelector("#content").textContent);
  const [view] = (await Bokeh.embed.embed_item(content.chart, "chart")).roots;
  view.canvas_view.events_el.style.outline = "none";
  const rows = view.model.document.get_model_by_name("rows");
  const data = rows.data_source.data;
  const baseSizes = data.size?.slice(); // polygons have none
  const labelsOf = (plan) => data[`label_${plan}`];
  const details = new Details(content, labelsOf);
  let shown = 0;
  let isDrawn = false;
  let growth = 1;

  const heights = () => (content.isLine ? `y_${shown}` : "y_0");

  /** Around the wanted rows and the centres: those of one group, or else of every plan. */
  function boxOf(isWanted, picked = null) {
    const isPicked = (group) => picked === null || group === picked;
    const box = [[Infinity, -Infinity], [Infinity, -Infinity]];
    const widen = (axis, value) => {
      box[axis][0] = Math.min(box[axis][0], value);
      box[axis][1] = Math.max(box[axis][1], value);
    };
    labelsOf(shown).forEach((group, row) => {
      if (!isWanted(row) || !isPicked(group)) return;
      [data.x, data[heights()]].forEach((places, axis) => widen(axis, places[row]));
      [data.xs, data.ys].forEach((shapes, axis) => {
        for (const [outside] of shapes?.[row] ?? []) for (const at of outside) widen(axis, at);
      });
    });
    for (const { name, data_source } of view.model.renderers) {
      if (picked === null ? !name?.startsWith("centers") : name !== `centers ${shown}`) continue;
      [data_source.data.x, data_source.data.y].forEach((places, axis) =>
        places.forEach((at, group) => isPicked(group) && widen(axis, at)),
      );
    }
    return box;
  }

  const isFramed = (row) => data.is_framed[row];
  const frame = new Frame(view, boxOf(isFramed), content);

  function setDrawn(wanted) {
    rows.visible = isDrawn = wanted;
    for (const renderer of view.model.renderers) {
      const plan = renderer.name?.match(/ (\d+)$/)?.[1];
      if (plan) renderer.visible = isDrawn && Number(plan) === shown;
    }
    if (isDrawn && baseSizes) growPoints();
  }

  function growPoints() {
    const wanted = GROWTH_PER_DOUBLING ** Math.max(0, Math.round(Math.log2(frame.magnification)));
    if (wanted === growth) return;
    growth = wanted;
    baseSizes.forEach((size, row) => (data.size[row] = Math.min(size * growth, size + MOST_GROWTH)));
    rows.data_source.change.emit();
  }

  function paint(picked = null) {
    const codes = content.plans[shown].colors.map((color, group) =>
      parseInt(`${(picked === null || group === picked ? color : FADED).slice(1)}ff`, 16),
    );
    labelsOf(shown).forEach((group, row) => (data.color[row] = codes[group]));
    rows.data_source.change.emit();
  }

  function show(plan) {
    shown = plan;
    all("nav button").forEach((button, at) => button.setAttribute("aria-pressed", at === plan));
    all("aside section").forEach((section, at) => (section.hidden = at !== plan));
    setDrawn(isDrawn);
    paint();
    if (content.isLine) {
      rows.glyph.y = { field: heights() };
      frame.show(boxOf(isFramed));
    }
  }

  // Bokeh reports on the rows first, and then on each plan's centres.
  let isOnPoint = false;
  cbopt.hovered = ({ renderer, index, geometry }) => {
    const hits = Number.isFinite(geometry.x) && renderer.visible ? [...index.indices] : [];
    if (renderer !== rows) return hits.length && !isOnPoint && details.showGroup(shown, hits[0]);
    isOnPoint = false;
    if (!hits.length) return details.hide();
    if (!baseSizes) return details.showRow(shown, hits.at(-1), 0);
    const [across, up] = frame.steps;
    const distance = (row) =>
      Math.hypot((data.x[row] - geometry.x) / across, (data[heights()][row] - geometry.y) / up);
    const nearest = hits.reduce((best, row) => (distance(row) < distance(best) ? row : best));
    const here = hits.filter((row) => distance(row) === distance(nearest));
    isOnPoint = distance(nearest) < ON_POINT;
    details.showRow(shown, nearest, here.length - 1);
  };

  let dwelling = null;
  function pickOut(group) {
    clearTimeout(dwelling);
    dwelling = setTimeout(paint, DWELL_MILLISECONDS, group);
  }

  all("nav button").forEach((button, plan) => (button.onclick = () => show(plan)));
  for (const bar of all(".bar")) {
    const group = Number(bar.dataset.group);
    bar.onpointerenter = () => pickOut(group);
    bar.onpointermove = () => details.showGroup(shown, group);
    bar.onpointerleave = () => (details.hide(), pickOut(null));
    bar.onclick = () => frame.show(boxOf(isFramed, group));
  }
  const [closer, farther, whole] = all("#zoom button");
  closer.onclick = () => frame.zoom(2);
  farther.onclick = () => frame.zoom(0.5);
  whole.onclick = () => frame.show(boxOf(() => true));

  paint();
  setDrawn(true);
  await frame.painted();
  frame.onMove(() => details.hide());
  if (content.isHeavy) new Still(frame, setDrawn);
  else frame.onMove(() => setDrawn(true));
  return frame;
})();
