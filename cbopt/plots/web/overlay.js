// What lies over the map as HTML: the centres' names, and a ring around the chosen row.

const MOST_NAMED = 120; // centres in view; among more, names would hide the map
const NAME_GAP = 2; // pixels
// From a centre towards its name, best first.
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];

class Overlay {
  constructor(chart) {
    Object.assign(this, { chart, ringedRow: null });
    chart.view.repainted.connect(() => this.draw());
  }

  ring(row) {
    this.ringedRow = row;
    this.draw();
  }

  draw() {
    const { chart, ringedRow } = this;
    const { left, top, width, height } = chart.view.frame.bbox;
    position(one("#frame"), [left, top]);
    Object.assign(one("#frame").style, { width: `${width}px`, height: `${height}px` });
    one("#ring").hidden = ringedRow === null;
    if (ringedRow !== null) position(one("#ring"), chart.frame.pixelOf(chart.placeOf(ringedRow)));
    this.drawNames(new DOMRect(0, 0, width, height));
  }

  /** Each name takes the first free side of its centre. One that has none waits for a zoom. */
  drawNames(room) {
    const { plan, frame, picked } = this.chart;
    const size = plan.centerSize;
    const inView = (plan.isLabelled ? this.chart.centers() : [])
      .map((center, group) => {
        const [x, y] = frame.pixelOf(center);
        return { group, x, y, mark: new DOMRect(x - size / 2, y - size / 2, size, size) };
      })
      .filter(({ mark }) => overlap(mark, room));
    const isCrowded = inView.length > MOST_NAMED;
    const named = inView.filter(({ group }) => !isCrowded || group === picked);
    named.sort((first, second) => (second.group === picked) - (first.group === picked));
    const tags = named.map(({ group }) => element("span", {}, plan.names[group]));
    one("#names").replaceChildren(...tags);

    const taken = named.map(({ mark }) => mark);
    const isFree = (box) =>
      box.left >= 0 && box.top >= 0 && box.right <= room.right && box.bottom <= room.bottom &&
      !taken.some((other) => overlap(box, other));
    tags.map((tag) => tag.getBoundingClientRect()).forEach(({ width, height }, at) => {
      const { x, y, group } = named[at];
      const start = (middle, side, span) =>
        middle + side * ((size + span) / 2 + NAME_GAP) - span / 2;
      const boxes = SIDES.map(([across, down]) =>
        new DOMRect(start(x, across, width), start(y, down, height), width, height));
      const box = boxes.find(isFree) ?? (group === picked ? boxes[0] : null);
      if (!box) return tags[at].remove();
      taken.push(box);
      position(tags[at], [box.left, box.top]);
    });
  }
}
