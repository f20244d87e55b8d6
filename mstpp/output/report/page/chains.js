// The largest families: one at a time on a map, on a timeline and in a table.
const MARK = 9, MOST_LANES = 12;
let family = data.chains?.families[0];

const nodeColour = (k) => PALETTE[[...new Set(family.node)].indexOf(family.node[k])] ?? "#8a919c";
const guessed = (k) => family.guess[k] !== null;
const nodeText = (k) => family.node[k] + (guessed(k) ? ` (a guess: ${Math.min(99, Math.round(100 * family.guess[k]))}%)` : "");
const causeText = (k) => (k ? `event ${family.parent[k] + 1}: ${family.gap[k]}${family.step ? `, ${family.step[k]}` : ""}` : "nothing");

// Move each mark that would hide an earlier one to the nearest free spot on a spiral.
function apart(points, width, height) {
  const placed = [];
  for (const [x, y] of points) {
    let spot = [x, y];
    const taken = ([a, b]) => a < MARK || a > width - MARK || b < MARK || b > height - MARK || placed.some(([c, d]) => Math.hypot(a - c, b - d) < 2 * MARK);
    for (let turn = 1; turn < 2000 && taken(spot); turn++) spot = [x + 3 * Math.sqrt(turn) * Math.sin(2.4 * turn), y + 3 * Math.sqrt(turn) * Math.cos(2.4 * turn)];
    placed.push(spot);
  }
  return placed;
}

function drawFamily(root, points, width, height) {
  const marks = apart(points, width, height);
  marks.forEach(([x, y], k) => {
    if (!k) return;
    const [x0, y0] = marks[family.parent[k]], length = Math.hypot(x - x0, y - y0) - MARK;
    const transform = `translate(${x0} ${y0}) rotate(${(Math.atan2(y - y0, x - x0) * 180) / Math.PI})`;
    const d = `M0 -0.8H${length - 7}V-4L${length} 0L${length - 7} 4V0.8H0Z`;
    svg(root, "path", { class: "fill-soft", d, transform, opacity: 0.15 + 0.85 * family.probability[k] });
  });
  marks.forEach(([cx, cy], k) => {
    const mark = svg(root, "g", { class: guessed(k) ? "member guessed" : "member" });
    svg(mark, "circle", { cx, cy, r: MARK - 1, fill: nodeColour(k), stroke: nodeColour(k) });
    svg(mark, "text", { x: cx, y: cy + 3.5, "text-anchor": "middle" }, k + 1);
    tip(mark, () => `Row ${family.row[k]}: ${nodeText(k)}\n${family.time[k]}\nFollows ${causeText(k)} (${family.probability[k].toFixed(2)})`);
  });
}

const redrawChainMap = figure("chain-map", "A family of events on a map", (width, canvas) => {
  const { x, y, scale } = family.map, height = Math.min(width, 320), side = height - 5 * MARK, root = canvas(height + 24);
  svg(root, "rect", { class: "rule", x: 0.5, y: 0.5, width: width - 1, height });
  drawFamily(root, x.map((value, k) => [width / 2 + side * value, height / 2 - side * y[k]]), width, height);
  svg(root, "path", { class: "stroke", d: `M1 ${height + 11}v5h${scale[0] * side}v-5` });
  svg(root, "text", { x: scale[0] * side + 8, y: height + 18 }, scale[1]);
});

const redrawChainTimeline = figure("chain-timeline", "A family of events over time", (width, canvas) => {
  // A lane for each node shows who answers whom. With one node, or very many, a lane for each generation shows more.
  const nodes = new Set(family.node).size, byNode = nodes > 1 && nodes <= MOST_LANES;
  const keys = byNode ? family.node : family.generation.map((depth) => `generation ${depth}`), lanes = [...new Set(keys)];
  const names = lanes.map((lane) => fitted(lane, 0.25 * width)), left = largest(names.map(textWidth)) + 10;
  const height = Math.max(Math.min(320, 110 * lanes.length), 20 * lanes.length), root = canvas(height + 24);
  const y = (lane) => ((lane + 0.5) * height) / lanes.length;
  names.forEach((name, lane) => {
    svg(root, "line", { class: "rule", x1: left, x2: width, y1: y(lane), y2: y(lane) });
    svg(root, "text", { x: left - 8, y: y(lane) + 4, "text-anchor": "end" }, name);
  });
  drawFamily(root, keys.map((key, k) => [left + MARK + family.along[k] * (width - left - 2.5 * MARK), y(lanes.indexOf(key))]), width, height);
  svg(root, "path", { class: "stroke", d: `M${left + MARK} ${height + 5}v-5H${width - 1.5 * MARK}v5` });
  const room = width - left > 2 * textWidth(family.time[0]) + 20;
  svg(root, "text", { x: room ? left : 0, y: height + 18 }, family.time[0]);
  svg(root, "text", { x: width, y: height + 18, "text-anchor": "end" }, family.time.at(-1));
});

function showFamily(index) {
  family = data.chains.families[index];
  [...byId("families").children].forEach((button, k) => button.setAttribute("aria-pressed", k === index));
  const cut = family.size > family.row.length ? ` The first ${family.row.length} are shown.` : "";
  byId("family-text").textContent = `${count(family.size)} events over ${family.lasted}.${cut} Marks are moved apart where they would overlap.`;
  const body = byId("chain-table").tBodies[0];
  body.replaceChildren();
  family.row.forEach((row, k) => {
    const line = html(body, "tr");
    html(line, "td", { class: "number" }, k + 1);
    html(line, "td", { class: "number" }, row);
    const node = html(line, "td", { class: "label" });
    html(node, "span", { style: `color:${nodeColour(k)}`, "aria-hidden": true }, guessed(k) ? "\u25cb " : "\u25cf ");
    html(node, "bdi", {}, nodeText(k));
    html(line, "td", { class: "optional" }, family.time[k]);
    html(line, "td", {}, causeText(k));
    html(line, "td", { class: "number" }, family.probability[k].toFixed(2));
  });
  redrawChainMap?.();
  redrawChainTimeline();
}

if (family) {
  data.chains.families.forEach(({ size }, index) => {
    html(byId("families"), "button", { type: "button" }, `${count(size)} events`).addEventListener("click", () => showFamily(index));
  });
  showFamily(0);
}
