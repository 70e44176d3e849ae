// Two boxes that tell of a subject: one follows the mouse, and one stays after a tap or a click.

const POINTER_GAP = 16;

class Details {
  /** `onKeep` is told of each subject that is kept, and of null when the box closes. */
  constructor(chart, onKeep) {
    Object.assign(this, { chart, onKeep, content: chart.content, subject: null });
    Object.assign(this, { passing: one("#passing"), kept: one("#kept") });
  }

  /** Shows a subject beside the pointer, or nothing for null. */
  pass(subject, pointer) {
    const { passing } = this;
    passing.replaceChildren();
    passing.hidden = !subject;
    if (!subject) return;
    passing.append(this.facts(subject));
    passing.style.setProperty("--color", this.colorOf(subject));
    if (subject.here?.length > 1) {
      const others = grouped(subject.here.length - 1);
      passing.append(element("p", {}, `${others} more at this place; click to list them`));
    }
    const beside = (at, size, room) =>
      at + POINTER_GAP + size < room ? at + POINTER_GAP : Math.max(at - POINTER_GAP - size, 0);
    position(passing, [
      beside(pointer.clientX, passing.offsetWidth, innerWidth),
      beside(pointer.clientY, passing.offsetHeight, innerHeight),
    ]);
  }

  /** Shows a subject until another is kept, or null. The box gives way to what was tapped. */
  keep(subject, pointer = null) {
    const { kept } = this;
    this.pass(null);
    kept.replaceChildren();
    kept.hidden = !subject;
    if (subject) {
      const close = element("button", { className: "close", ariaLabel: "Close" }, "\u00d7");
      close.onclick = () => this.keep(null);
      kept.append(close, this.facts(subject), ...this.rowsHere(subject));
      if (subject !== this.subject) kept.classList.remove("moved");
      const tapped = pointer && new DOMRect(pointer.clientX, pointer.clientY);
      if (tapped && overlap(tapped, kept.getBoundingClientRect())) kept.classList.add("moved");
    }
    this.choose(subject);
  }

  choose(subject) {
    this.subject = subject;
    if (subject) this.kept.style.setProperty("--color", this.colorOf(subject));
    this.onKeep(subject);
  }

  /** A choice in this list changes the facts above it, and leaves the list as it is scrolled. */
  rowsHere({ row: first, here = [] }) {
    if (here.length < 2) return [];
    const list = listing([first, ...here.filter((row) => row !== first)], (row) => {
      const button = entry(this.summaryOf(row), () => {
        this.kept.querySelector(".facts").replaceWith(this.facts({ row }));
        for (const other of list.children) other.ariaCurrent = other === button;
        this.choose({ row, here });
      });
      button.ariaCurrent = row === first;
      return button;
    });
    return [element("h2", {}, `${grouped(here.length)} at this place`), list];
  }

  colorOf({ row, group = this.chart.groupOf(row) }) {
    return this.chart.plan.colors[group];
  }

  /** For a list: a row's id, those of its cells that are words, and its group. */
  summaryOf(row) {
    const { ids, columns } = this.content;
    const cells = columns.map(([, values]) => values[row]);
    const words = cells.filter((cell) => cell !== ids[row] && /\p{L}/u.test(cell));
    const group = this.chart.plan.names[this.chart.groupOf(row)];
    return { name: ids[row], remark: words.join(", "), group, color: this.colorOf({ row }) };
  }

  facts({ row, group }) {
    const parts = row === undefined ? this.factsOfGroup(group) : this.factsOfRow(row);
    return element("div", { className: "facts" }, ...parts);
  }

  factsOfGroup(group) {
    const { names, totals } = this.chart.plan;
    const heading = element("strong", {}, `${this.content.noun} ${names[group]}`);
    return [heading, table(totals.map(([name, values]) => [name, values[group]]))];
  }

  factsOfRow(row) {
    const { chart } = this;
    const { plans, noun, ids, figures, columns, hiddenColumns } = this.content;
    const groupIn = (plan) => plans[plan].names[chart.groupOf(row, plan)];
    const facts = [[noun, groupIn(chart.shown)]];
    if (chart.plan.costs) facts.push(["cost", chart.plan.costs[row]]);
    plans.forEach(({ title }, plan) => {
      if (plan !== chart.shown) facts.push([title.toLowerCase(), groupIn(plan)]);
    });
    const parts = [element("strong", {}, ids[row]), table(facts)];
    const own = [...figures, ...columns].map(([name, values]) => [name, values[row]]);
    if (own.length) parts.push(table(own));
    if (hiddenColumns) parts.push(element("p", {}, `and ${hiddenColumns} more columns`));
    return parts;
  }
}

function table(facts) {
  const cellsOf = ([name, value]) => [element("dt", {}, name), element("dd", {}, value)];
  return element("dl", {}, ...facts.flatMap(cellsOf));
}
