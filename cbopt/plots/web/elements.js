// Makes the page's elements. Users' text enters them as text nodes, and never as markup.

const LISTED_AT_ONCE = 500;

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const grouped = (count) => count.toLocaleString("en");

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function position(shown, [left, top]) {
  Object.assign(shown.style, { left: `${left}px`, top: `${top}px` });
}

const overlap = (first, second) =>
  first.left < second.right && second.left < first.right &&
  first.top < second.bottom && second.top < first.bottom;

/** A button in a list: a name and a remark, and at its end a group with its colour. */
function entry({ name, remark, group = "", color }, onclick) {
  const swatch = element("i");
  swatch.style.background = color;
  const texts = [element("b", {}, name), element("span", {}, remark), element("small", {}, group)];
  return element("button", { className: "entry", onclick }, ...texts, swatch);
}

/** A long list is made a part at a time, as the reader asks for more. */
function listing(items, entryOf) {
  const list = element("div", { className: "listing" });
  function extend(start) {
    const end = start + LISTED_AT_ONCE;
    list.append(...items.slice(start, end).map(entryOf));
    if (end >= items.length) return;
    const more = element("button", { className: "more" }, `${grouped(items.length - end)} more`);
    more.onclick = () => {
      extend(end);
      more.nextElementSibling.focus();
      more.remove();
    };
    list.append(more);
  }
  extend(0);
  return list;
}
