// Finds rows by their id or by any of their cells, and groups by their name.

const MEASUREMENT = /^[-+]?[\d,]*\.\d+(e[-+]?\d+)?$/i; // whose digits would match by chance

/** Without case or accents, so that "sao" finds "São". */
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

/** Cells as one text. The line breaks around each let a search tell where it starts and ends. */
const searchable = (cells) => folded(`\n${cells.join("\n")}\n`);

/** 0 for the whole id, then a whole cell, the start of one, and every word anywhere; or -1. */
function rankOf(text, query, words) {
  if (!words.every((word) => text.includes(word))) return -1;
  if (text.startsWith(`\n${query}\n`)) return 0;
  if (text.includes(`\n${query}\n`)) return 1;
  return text.includes(`\n${query}`) ? 2 : 3;
}

class Search {
  /** `onChoice` is given the subject that the reader picks. */
  constructor(chart, details, onChoice) {
    Object.assign(this, { chart, details, onChoice });
    const [form, input, found] = ["#search", "#search input", "#found"].map(one);
    Object.assign(this, { input, found });
    input.oninput = input.onfocus = () => this.list();
    form.onkeydown = (event) => this.steer(event);
    addEventListener("pointerdown", ({ target }) => form.contains(target) || this.close(), true);
  }

  /** Made at the first search, since most readers of a large page never need them. */
  get rowTexts() {
    const { ids, columns } = this.chart.content;
    const cellsOf = (row) => columns.map(([, values]) => values[row]);
    const namesOf = (row) => cellsOf(row).filter((cell) => !MEASUREMENT.test(cell));
    return (this.texts ??= ids.map((id, row) => searchable([id, ...namesOf(row)])));
  }

  /** The best first, and among equals the groups before the rows. */
  matches(query) {
    const { chart, rowTexts } = this;
    const words = query.split(/[\s,]+/);
    const ranks = rowTexts.map((text) => rankOf(text, query, words));
    const groups = chart.plan.names.map((name, group) => {
      return { group, rank: rankOf(searchable([name]), query, words) };
    });
    const rows = chart.rowsWhere((row) => ranks[row] >= 0).map((row) => {
      return { row, rank: ranks[row] };
    });
    const matching = [...groups.filter(({ rank }) => rank >= 0), ...rows];
    return matching.sort((first, second) => first.rank - second.rank);
  }

  list() {
    const query = folded(this.input.value).trim();
    if (!query) return this.close();
    const matches = this.matches(query);
    const among = this.chart.content.isSample ? " among the points that are drawn" : "";
    const count = `${matches.length ? grouped(matches.length) : "Nothing"} found${among}`;
    const list = listing(matches, (match) => this.entryOf(match));
    this.found.replaceChildren(element("p", { role: "status" }, count), list);
    this.found.hidden = false;
  }

  entryOf({ row, group }) {
    const { chart } = this;
    const choose = (subject) => {
      document.activeElement.blur(); // which puts a phone's keyboard away
      this.close();
      this.onChoice(subject);
    };
    if (row !== undefined) {
      return entry(this.details.summaryOf(row), () => choose(chart.subjectOf(row)));
    }
    const { names, colors } = chart.plan;
    const summary = { name: names[group], remark: chart.content.noun, color: colors[group] };
    return entry(summary, () => choose({ group }));
  }

  /** Enter takes the best match, the arrows move through the list, and Escape closes it. */
  steer(event) {
    const stops = [this.input, ...this.found.querySelectorAll("button")];
    const at = stops.indexOf(event.target);
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[at + step]?.focus();
    else if (event.key === "Enter" && at === 0) stops[1]?.click();
    else if (event.key === "Escape") this.close();
    else return;
    event.preventDefault();
  }

  close() {
    this.found.replaceChildren();
    this.found.hidden = true;
  }
}
