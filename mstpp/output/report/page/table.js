// The table of links.
const COLUMNS = [
  ["source", "Source", "label"], ["target", "Target", "label"], ["weight", "Weight", "number"],
  ["lower", "95% interval", "number optional"], ["upper", "", "interval optional"], ["triggered", "Events", "number optional"],
  "probability" in data.edges ? ["probability", "Probability", "number optional"] : ["p_value", "p-value", "number optional"],
  ["q_value", "q-value", "number"],
].filter(([name]) => name in data.edges);

const decimals = (value) => (value === null || (value > 0 && value < 0.001) || value >= 10 ? number(value) : value.toFixed(3));

function cellText(edge, name) {
  const value = edge[name];
  if (name === "target" && value === edge.source) return "\u21ba itself";
  if (name === "source" || name === "target") return data.labels[value];
  if (name === "lower") return `${decimals(value)} to ${decimals(edge.upper)}`;
  if (name === "triggered") return value < 0.5 ? "< 1" : count(Math.round(value));
  return name.endsWith("_value") && value !== null && value < 1e-6 ? "< 1e-6" : decimals(value);
}

function drawInterval(cell, edge, top) {
  const range = html(cell, "div", { class: "range", "aria-hidden": true }), at = (value) => 100 * Math.min(1, (value ?? top) / top);
  html(range, "i", { style: `left:${at(edge.lower)}%;right:${100 - at(edge.upper)}%` });
  html(range, "b", { style: `left:${at(edge.weight)}%` });
}

function drawTable() {
  const wanted = byId("search").value.toLowerCase(), body = byId("edge-table").tBodies[0];
  const matches = (node) => (state.node === null || node === state.node) && data.labels[node].toLowerCase().includes(wanted);
  const rows = links.filter((edge) => (byId("loops").checked || edge.source !== edge.target) && (matches(edge.source) || matches(edge.target)));
  const collator = new Intl.Collator("en", { numeric: true }), key = state.sort;
  const compare = key === "source" || key === "target" ? (a, b) => collator.compare(data.labels[a], data.labels[b]) : (a, b) => a - b;
  rows.sort((a, b) => state.direction * compare(a[key], b[key]));
  body.replaceChildren();
  const visible = rows.slice(0, state.rows);
  const top = Math.min(largest(visible.map((edge) => edge.upper)), 2 * largest(visible.map((edge) => edge.weight))) || 1;
  for (const edge of visible) {
    const row = html(body, "tr", edge.q_value < 0.05 ? {} : { class: "unsure" });
    for (const [name, , kind] of COLUMNS) {
      const cell = html(row, "td", { class: kind });
      if (name === "upper") drawInterval(cell, edge, top);
      else html(cell, kind === "label" ? "bdi" : "span", {}, cellText(edge, name));
    }
  }
  const whose = state.node === null ? "" : ` of ${clip(data.labels[state.node], 40)}`;
  byId("edge-count").textContent = `${count(Math.min(state.rows, rows.length))} of ${count(rows.length)} link${rows.length === 1 ? "" : "s"}${whose}`;
  byId("more").hidden = rows.length <= state.rows;
}

function setUpTable() {
  // Links from nodes to themselves are often the surest, and would fill the first rows.
  const own = links.slice(0, state.rows).filter((edge) => edge.source === edge.target).length;
  byId("loops").checked = own < 0.7 * state.rows || !data.atLevel[data.levels.indexOf(0.05)];
  const header = html(byId("edge-table").tHead, "tr");
  for (const [name, title, kind] of COLUMNS) {
    const cell = html(header, "th", { class: kind, scope: "col" });
    if (!title) continue;
    html(cell, "button", { type: "button" }, title).addEventListener("click", () => {
      state.direction = state.sort === name ? -state.direction : ["weight", "lower", "triggered", "probability"].includes(name) ? -1 : 1;
      state.sort = name;
      for (const other of header.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
      drawTable();
    });
  }
  for (const id of ["search", "loops"]) byId(id).addEventListener("input", drawTable);
  byId("more").addEventListener("click", () => {
    state.rows *= 4;
    drawTable();
  });
  drawTable();
}

if (byId("edge-table")) setUpTable();
