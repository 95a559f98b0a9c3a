// Making elements. Whatever comes from a run is added as text, never as markup.

const find = (selector) => document.querySelector(selector);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const range = (length) => Array.from({ length }, (_, place) => place);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const tip = (words) => svg("title", {}, words);
const label = (x, y, words, kind = "", size = 12) => svg("text", { x, y, class: kind, "font-size": size }, words);
const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });
const rect = (x, y, width, height, kind, rx = 0) => svg("rect", { x, y, width, height, rx, class: kind });
const circle = (cx, cy, r, kind) => svg("circle", { cx, cy, r, class: kind });
const refill = (element, ...children) => {
  element.replaceChildren();
  filled(element, {}, children);
};

function arrowHead(x, y, angle, size) {
  const corner = (turn) => `${x - size * Math.cos(angle + turn)},${y - size * Math.sin(angle + turn)}`;
  return svg("polygon", { points: `${x},${y} ${corner(0.45)} ${corner(-0.45)}`, class: "solid" });
}

/** The room in a drawing, in units that grow with the page's type so that a projector gets the same picture. */
function room(drawing) {
  const zoom = parseFloat(getComputedStyle(document.documentElement).fontSize) / 14;
  const scale = zoom * (drawing.closest(".enlarged") ? 1.5 : 1);
  const box = drawing.getBoundingClientRect();
  const [width, height] = [box.width / scale, box.height / scale];
  drawing.setAttribute("viewBox", `0 0 ${width} ${height}`);
  return { width, height, visible: width > 60 && height > 24 };
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `600 100px ${getComputedStyle(document.documentElement).fontFamily}`;
const widthOf = (words, size = 12) => (ruler.measureText(words).width * size) / 100;

function clipped(words, width, size = 12) {
  if (widthOf(words, size) <= width) return words;
  const letters = [...words].slice(0, Math.max(0, Math.ceil(width / size) * 4));
  while (letters.length && widthOf(`${letters.join("")}…`, size) > width) letters.pop();
  return letters.length ? `${letters.join("")}…` : "";
}

function wrapped(words, width, mostLines, size) {
  const lines = [];
  for (const word of words.split(" ")) {
    const joins = lines.length && (lines.length === mostLines || widthOf(`${lines.at(-1)} ${word}`, size) <= width);
    lines.push(joins ? `${lines.pop()} ${word}` : word);
  }
  return lines.map((each) => clipped(each, width, size));
}

const TIME_UNITS = [["years", 31557600], ["days", 86400], ["h", 3600], ["s", 1], ["ms", 1e-3], ["µs", 1e-6], ["ns", 1e-9]];

function formatTime(seconds, digits = 5) {
  if (!seconds) return "0 s";
  const [unit, size] = TIME_UNITS.find(([, size]) => seconds >= size) ?? TIME_UNITS.at(-1);
  return `${Number((seconds / size).toPrecision(digits))} ${unit}`;
}

/** How many of the first items pass a test that, once failed, fails for all the rest. */
function countWhile(items, passes) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passes(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

function entry(map, key, make) {
  if (!map.has(key)) map.set(key, make());
  return map.get(key);
}
