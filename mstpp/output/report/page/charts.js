"use strict";
// Drawing helpers. Labels reach the page only through textContent and setAttribute, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PALETTE = ["#3b6fb6", "#d9622b", "#2f9c7c", "#a560b5", "#c9a019", "#4fb0d4", "#cf5580", "#7d8a33"];
const colourOf = (node) => PALETTE[data.community[node] % PALETTE.length] ?? "#8a919c";
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const count = new Intl.NumberFormat("en").format;
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
const textWidth = (text) => ruler.measureText(text).width;

function clip(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  // Long names often differ only in how they end.
  const tail = letters.length > 1.5 * most ? Math.floor((most - 1) / 2) : 0;
  return [...letters.slice(0, most - 1 - tail), "\u2026", ...letters.slice(letters.length - tail)].join("");
}

function fitted(text, width) {
  let most = 40;
  while (most > 2 && textWidth(clip(text, most)) > width) most--;
  return clip(text, most);
}

function number(value) {
  if (value === null) return "n/a";
  if (value !== 0 && Math.abs(value) < 0.001) return value.toExponential(1);
  return threeDigits(value);
}

function append(parent, element, attributes, text) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}
const html = (parent, tag, attributes = {}, text) => append(parent, document.createElement(tag), attributes, text);
const svg = (parent, tag, attributes = {}, text) =>
  append(parent, document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, text);

// A map has thousands of marks, so one listener serves them all, and `text` is called only when it is needed.
const tips = new WeakMap();
const tip = (element, text) => tips.set(element, text);
function showTip(event) {
  const box = byId("tip"), text = tips.get(event.target) ?? tips.get(event.target.parentNode);
  box.hidden = !text;
  if (!text) return;
  box.textContent = text(event);
  box.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - box.offsetWidth - 20))}px`;
  box.style.top = `${Math.max(4, event.clientY - box.offsetHeight - 10)}px`;
}
for (const kind of ["pointermove", "pointerdown", "scroll"]) addEventListener(kind, showTip);

// Figures are drawn at their true width, and again when it changes, so that their text keeps one size.
// The function that this returns draws the figure again at once.
function figure(id, title, draw) {
  const holder = byId(id);
  if (!holder) return;
  let drawn = 0;
  const redraw = () => {
    const width = holder.clientWidth;
    if (!width || width === drawn) return;
    drawn = width;
    holder.replaceChildren();
    draw(width, (height) => svg(holder, "svg", { width: "100%", viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": title }));
  };
  redraw();
  addEventListener("resize", redraw);
  return () => {
    drawn = 0;
    redraw();
  };
}

function niceTicks(top) {
  const rough = (top || 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((k) => k * power).find((size) => size >= rough);
  return Array.from({ length: Math.ceil((top || 1) / step) + 1 }, (_, k) => k * step);
}

// Draw axes, and return the functions that place a share of the width, and a value, on them.
function axes(root, box, xTicks, yTicks, format) {
  const x = (share) => box.left + share * (box.right - box.left);
  const y = (value) => box.bottom - (value / yTicks.at(-1)) * (box.bottom - box.top);
  for (const value of yTicks) {
    svg(root, "line", { class: "rule", x1: box.left, x2: box.right, y1: y(value), y2: y(value) });
    svg(root, "text", { x: box.left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value));
  }
  let free = -Infinity;
  for (const [share, text] of xTicks) {
    const half = textWidth(text) / 2, centre = Math.max(half, Math.min(x(share), box.right + 6 - half));
    if (centre - half < free) continue;
    free = centre + half + 8;
    svg(root, "line", { class: "stroke", x1: x(share), x2: x(share), y1: box.bottom, y2: box.bottom + 4 });
    svg(root, "text", { x: centre, y: box.bottom + 17, "text-anchor": "middle" }, text);
  }
  return { x, y };
}

// Draw a map's frame, outline and scale bar, with the marks of `drawCells` between them. It may return a key.
function drawMap(map, width, canvas, drawCells) {
  const [columns, rows] = map.shape, size = Math.min(width / columns, 440 / rows);
  const left = (width - columns * size) / 2, height = rows * size, root = canvas(height + 24);
  const area = svg(root, "svg", { x: left, width: columns * size, height });
  const key = drawCells(area, size, (cell) => [(Math.floor(cell / rows) + 0.5) * size, height - ((cell % rows) + 0.5) * size]);
  for (const ring of map.outline) {
    svg(area, "polyline", { class: "stroke", points: ring.map(([x, y]) => [x * size, height - y * size]).join(" ") });
  }
  svg(root, "rect", { class: "rule", x: left, width: columns * size, height });
  svg(root, "path", { class: "stroke", d: `M${left + 1} ${height + 11}v5h${map.scale[0] * size}v-5` });
  svg(root, "text", { x: left + map.scale[0] * size + 8, y: height + 18 }, map.scale[1]);
  if (key) svg(root, "text", { x: left + columns * size, y: height + 18, "text-anchor": "end" }, key);
}
