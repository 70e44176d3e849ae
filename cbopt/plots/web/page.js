// Starts the plot, and ties the switch, the bars, the search and the pointer to it.

const MOUSE_REACH = 6; // pixels, within which a pointer finds a point
const FINGER_REACH = 22;
const CLICK_SLIP = 5; // pixels; a press that moves farther is a drag
const DWELL_MILLISECONDS = 60; // on a bar, before its group is picked out
const ROWS_AROUND_A_FIND = 16; // about so many stay in view, if they are evenly spread

/** A finger cannot hover. It leaves the moment that it has tapped. */
const isHovering = ({ pointerType, buttons }) => pointerType !== "touch" && !buttons;

class Page {
  constructor(view, content) {
    this.chart = new Chart(view, content);
    this.overlay = new Overlay(this.chart);
    this.details = new Details(this.chart, (subject) => this.mark(subject));
    this.search = new Search(this.chart, this.details, (subject) => this.visit(subject));
    this.listenToMap();
    this.listenToBars();
    this.listenToButtons();
  }

  async start() {
    const { chart } = this;
    chart.pickOut(null);
    chart.setDrawn(true);
    await chart.frame.painted();
    chart.frame.onMove(() => this.details.pass(null));
    if (chart.content.isHeavy) new Still(chart.frame, (isDrawn) => chart.setDrawn(isDrawn));
    else chart.frame.onMove(() => chart.setDrawn(true));
  }

  /** Shows on the map, and among the bars, what the kept details are about. */
  mark(subject) {
    const { row = null, group = null } = subject ?? {};
    this.overlay.ring(row);
    this.pickOut(group);
    for (const bar of all(".bar")) bar.ariaCurrent = Number(bar.dataset.group) === group;
  }

  pickOut(group, delay = 0) {
    clearTimeout(this.dwelling);
    if (group === this.chart.picked) return;
    this.dwelling = setTimeout(() => this.chart.pickOut(group), delay);
  }

  visit(subject, pointer = null) {
    const { chart } = this;
    this.details.keep(subject, pointer);
    if (subject.row === undefined) return chart.frame.show(chart.boxOf(subject));
    const magnification = Math.sqrt(chart.content.ids.length / ROWS_AROUND_A_FIND);
    chart.frame.centerOn(chart.placeOf(subject.row), magnification);
  }

  show(plan) {
    const { chart, details } = this;
    all("nav button").forEach((button, at) => (button.ariaPressed = at === plan));
    all("aside section").forEach((section, at) => (section.hidden = at !== plan));
    chart.show(plan);
    // A row is the same in every plan, and a group is not.
    details.keep(details.subject?.row === undefined ? null : details.subject);
  }

  listenToMap() {
    const [{ chart, details }, map] = [this, one("#chart")];
    const subjectUnder = ({ clientX, clientY }, reach) => {
      const frame = one("#frame").getBoundingClientRect();
      if (!overlap(new DOMRect(clientX, clientY), frame)) return null;
      return chart.subjectAt([clientX - frame.left, clientY - frame.top], reach);
    };
    let press = {};
    const listen = (type, listener) => map.addEventListener(type, listener, true);
    listen("pointerdown", (event) => (press = event));
    listen("pointermove", (event) => {
      if (isHovering(event)) details.pass(subjectUnder(event, MOUSE_REACH), event);
    });
    listen("pointerleave", () => details.pass(null));
    listen("click", (event) => {
      // A browser sends a click at the end of a mouse's drag, but never after a finger's.
      const slip = Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY);
      const isTap = press.pointerType === "touch";
      if (!isTap && slip > CLICK_SLIP) return;
      details.keep(subjectUnder(event, isTap ? FINGER_REACH : MOUSE_REACH), event);
    });
  }

  listenToBars() {
    const { details } = this;
    for (const bar of all(".bar")) {
      const group = Number(bar.dataset.group);
      bar.onpointerenter = (event) => isHovering(event) && this.pickOut(group, DWELL_MILLISECONDS);
      bar.onpointermove = (event) => {
        if (isHovering(event) && details.subject?.group !== group) details.pass({ group }, event);
      };
      bar.onpointerleave = () => {
        details.pass(null);
        this.pickOut(details.subject?.group ?? null, DWELL_MILLISECONDS);
      };
      bar.onclick = (event) => this.visit({ group }, event);
    }
  }

  listenToButtons() {
    const { chart, details } = this;
    all("nav button").forEach((button, plan) => (button.onclick = () => this.show(plan)));
    const [closer, farther, whole] = all("#zoom button");
    closer.onclick = () => chart.frame.zoom(2);
    farther.onclick = () => chart.frame.zoom(0.5);
    whole.onclick = () => chart.frame.show(chart.boxOf({ withUnframed: true }));
    addEventListener("keydown", ({ key }) => key === "Escape" && details.keep(null));
  }
}

const cbopt = {
  ready: (async () => {
    const content = JSON.parse(one("#content").textContent);
    const [view] = (await Bokeh.embed.embed_item(content.chart, "chart")).roots;
    const page = new Page(view, content);
    await page.start();
    return page.chart.frame;
  })(),
};
