// The box beside the pointer. Users' text enters it through textContent, and in no other way.

const POINTER_GAP = 16;

class Details {
  constructor(content, labelsOf) {
    Object.assign(this, { content, labelsOf, box: document.querySelector("#details") });
    this.pointer = { clientX: 0, clientY: 0 };
    addEventListener("pointermove", (event) => (this.pointer = event), true);
  }

  hide() {
    this.box.hidden = true;
  }

  showGroup(shown, group) {
    const { names, totals, colors } = this.content.plans[shown];
    const facts = totals.map(([name, values]) => [name, values[group]]);
    this.show(`${this.content.noun} ${names[group]}`, colors[group], [facts], []);
  }

  showRow(shown, row, othersHere) {
    const { plans, noun, ids, columns, hiddenColumns } = this.content;
    const { names, costs, colors } = plans[shown];
    const group = this.labelsOf(shown)[row];
    const facts = [[noun, names[group]]];
    if (costs) facts.push(["cost", costs[row]]);
    plans.forEach(({ title, names }, plan) => {
      if (plan !== shown) facts.push([title.toLowerCase(), names[this.labelsOf(plan)[row]]]);
    });
    const remarks = [];
    if (hiddenColumns) remarks.push(`and ${hiddenColumns} more columns`);
    if (othersHere) remarks.push(`${othersHere} more at this place`);
    const own = columns.map(([name, values]) => [name, values[row]]);
    this.show(ids[row], colors[group], [facts, own], remarks);
  }

  show(heading, color, lists, remarks) {
    const element = (tag, textContent = "") =>
      Object.assign(document.createElement(tag), { textContent });
    const { box, pointer } = this;
    box.style.setProperty("--color", color);
    box.replaceChildren(element("strong", heading));
    for (const facts of lists.filter((each) => each.length)) {
      const list = box.appendChild(element("dl"));
      for (const [name, value] of facts) list.append(element("dt", name), element("dd", value));
    }
    box.append(...remarks.map((remark) => element("p", remark)));
    box.hidden = false;
    const beside = (at, size, room) =>
      at + POINTER_GAP + size < room ? at + POINTER_GAP : Math.max(at - POINTER_GAP - size, 0);
    box.style.left = `${beside(pointer.clientX, box.offsetWidth, innerWidth)}px`;
    box.style.top = `${beside(pointer.clientY, box.offsetHeight, innerHeight)}px`;
  }
}
