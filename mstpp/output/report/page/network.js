// The network of links.
const links = data.edges.source.map((_, k) => ({
  rank: k,
  ...Object.fromEntries(Object.entries(data.edges).map(([name, values]) => [name, values[k]])),
}));
const linkName = (source, target) => `${data.labels[source]} \u2192 ${data.labels[target]}`;
const state = { node: null, sort: "rank", direction: 1, rows: 10 };
let refreshGraph = () => {};

// Fruchterman and Reingold's layout, from a fixed start so that the picture is the same every time.
function layOut(nodes, edges) {
  const order = [...nodes].sort((a, b) => data.community[a] - data.community[b]), n = nodes.length;
  const at = new Map(order.map((node, k) => {
    const radius = Math.sqrt(n) * (0.5 + 0.2 * Math.sin(k * 12.9));
    return [node, { x: radius * Math.cos((2 * Math.PI * k) / n), y: radius * Math.sin((2 * Math.PI * k) / n) }];
  }));
  const points = [...at.values()], sure = edges.filter((edge) => edge.q_value < 0.05);
  const pull = Math.min(1, (2.5 * n) / (sure.length + 1)), faint = Math.min(0.05, (0.15 * n) / (edges.length + 1));
  // In a crowd, linked nodes would be pressed too close for their arrows to show.
  const slack = n > 40 ? 0.8 : 0;
  for (let step = 300; step > 0; step--) {
    for (const p of points) {
      p.dx = -0.35 * p.x;
      p.dy = -0.6 * p.y;
      for (const other of points) {
        const x = p.x - other.x, y = p.y - other.y, squared = x * x + y * y + 1e-4;
        const push = 1 / squared + 0.15 / (squared * squared);
        p.dx += x * push;
        p.dy += y * push;
      }
    }
    for (const edge of edges) {
      const a = at.get(edge.source), b = at.get(edge.target), x = b.x - a.x, y = b.y - a.y;
      const force = 0.6 * Math.max(0, Math.hypot(x, y) - slack) * (edge.q_value < 0.05 ? pull : faint);
      a.dx += x * force; a.dy += y * force;
      b.dx -= x * force; b.dy -= y * force;
    }
    for (const p of points) {
      const scale = Math.min(0.1, step / 300 / (Math.hypot(p.dx, p.dy) + 1e-9));
      p.x += p.dx * scale;
      p.y += p.dy * scale;
    }
  }
  for (const axis of ["x", "y"]) {
    const low = Math.min(...points.map((p) => p[axis])), span = Math.max(...points.map((p) => p[axis])) - low;
    for (const p of points) p[axis] = span > 0.3 ? (p[axis] - low) / span : 0.5;
  }
  return at;
}

// A slightly bent arrow as one shape, so that the two directions between a pair do not overlap.
function arrow(a, b, thickness) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1, u = [(b.x - a.x) / length, (b.y - a.y) / length];
  const point = (along, across) => [a.x + u[0] * along - u[1] * across, a.y + u[1] * along + u[0] * across].map((v) => v.toFixed(1));
  const half = thickness / 2, end = length - b.r - 2, neck = Math.max(a.r, end - 6 - 1.3 * thickness);
  const bend = 3 + 0.09 * length, middle = (a.r + neck) / 2, side = 3 + (2 * (bend - 3) * (end - neck)) / length;
  return `M${point(a.r, 3 - half)}Q${point(middle, bend - half)} ${point(neck, side - half)}L${point(neck, side - half - 3)} ` +
    `${point(end, 3)} ${point(neck, side + half + 3)} ${point(neck, side + half)}Q${point(middle, bend + half)} ${point(a.r, 3 + half)}Z`;
}

// Put a name on the side of its node that is furthest from the node's arrows and covers nothing, if there is one.
function placeName({ x, y, r, half }, neighbours, taken, width) {
  const sides = [[0, 1], [0, -1], [1, 0], [-1, 0]].map(([across, down], rank) => ({
    x: across ? x + across * (r + 5 + half) : Math.max(half, Math.min(width - half, x)),
    y: y + down * (r + 9),
    half,
    tall: 6.5,
    cost: 0.05 * rank + largest(neighbours.map((to) => (across * (to.x - x) + down * (to.y - y)) / (Math.hypot(to.x - x, to.y - y) || 1))),
  }));
  const apart = (a, b) => Math.abs(a.x - b.x) > a.half + b.half + 4 || Math.abs(a.y - b.y) > a.tall + b.tall;
  return sides.sort((a, b) => a.cost - b.cost).find((box) => box.x >= half && box.x <= width - half && taken.every((other) => apart(box, other)));
}

function choose(node) {
  state.node = state.node === node ? null : node;
  refreshGraph();
  drawTable();
}

function setUpGraph() {
  const drawn = new Set(data.drawn), slider = byId("evidence");
  const edges = links.filter((edge) => edge.source !== edge.target && drawn.has(edge.source) && drawn.has(edge.target));
  const layout = layOut(data.drawn, edges), busiest = largest(data.drawn.map((node) => data.counts[node])) || 1;
  const weights = edges.filter((edge) => edge.q_value < 0.05).map((edge) => edge.triggered).sort((a, b) => a - b);
  const heavy = weights[Math.floor(0.9 * weights.length)] || largest(edges.map((edge) => edge.triggered)) || 1;

  figure("graph", "The network of links", (width, canvas) => {
    const height = Math.min(620, 260 + 36 * Math.sqrt(drawn.size)), root = canvas(height);
    const room = Math.sqrt((width * height) / (drawn.size + 1)), margin = Math.max(34, width / 2 - 130 * Math.sqrt(drawn.size));
    const [edgeLayer, nodeLayer] = [svg(root, "g"), svg(root, "g")], nodes = new Map();
    root.addEventListener("click", (event) => event.target === root && choose(null));
    for (const node of data.drawn) {
      const r = 3 + Math.min(12, room / 9) * Math.sqrt(data.counts[node] / busiest), place = layout.get(node);
      const group = svg(nodeLayer, "g", { class: "node", tabindex: 0, role: "button", "aria-label": data.labels[node] });
      svg(group, "circle", { r, fill: colourOf(node) });
      const text = svg(group, "text", { "text-anchor": "middle" }, fitted(data.labels[node], width < 500 ? 90 : 160));
      const item = { r, group, text, half: textWidth(text.textContent) / 2, x: margin + place.x * (width - 2 * margin), y: 28 + place.y * (height - 66) };
      nodes.set(node, item);
      tip(group, () => `${data.labels[node]}\n${count(data.counts[node])} events`);
      let from = null, moved = false;
      group.addEventListener("pointerdown", (event) => {
        [from, moved] = [[event.clientX, event.clientY], false];
        group.setPointerCapture(event.pointerId);
      });
      group.addEventListener("pointermove", (event) => {
        if (!from || !(moved ||= Math.hypot(event.clientX - from[0], event.clientY - from[1]) > 4)) return;
        const frame = root.getBoundingClientRect();
        item.x = Math.max(r, Math.min(width - r, event.clientX - frame.left));
        item.y = Math.max(r, Math.min(height - r, event.clientY - frame.top));
        refreshGraph();
      });
      group.addEventListener("lostpointercapture", () => (from = null));
      group.addEventListener("click", () => moved || choose(node));
      group.addEventListener("keydown", (event) => event.key === "Enter" && choose(node));
    }

    refreshGraph = () => {
      const level = data.levels[slider.value], total = data.atLevel[slider.value], lit = new Set([state.node]);
      const shown = edges.filter((edge) => level === 1 || edge.q_value < level);
      edgeLayer.replaceChildren();
      for (const edge of shown) {
        const chosen = edge.source === state.node || edge.target === state.node;
        if (chosen || state.node === null) lit.add(edge.source).add(edge.target);
        const thickness = 0.9 + Math.min(3.5, room / 35) * Math.min(1.5, edge.triggered / heavy);
        const d = arrow(nodes.get(edge.source), nodes.get(edge.target), thickness);
        const path = svg(edgeLayer, "path", { d, class: `edge ${chosen ? "chosen" : state.node !== null ? "faded" : edge.q_value < 0.05 ? "" : "unsure"}` });
        tip(path, () => `${linkName(edge.source, edge.target)}\nweight ${number(edge.weight)}, about ${number(edge.triggered)} events, q ${number(edge.q_value)}`);
      }
      // Where names would overlap, a linked node wins, and then the busier one.
      const taken = [...nodes.values()].map(({ x, y, r }) => ({ x, y, half: r, tall: r }));
      const claim = (node) => (lit.has(node) + (node === state.node)) * busiest + data.counts[node];
      for (const [node, item] of [...nodes].sort(([a], [b]) => claim(b) - claim(a))) {
        item.group.setAttribute("transform", `translate(${item.x} ${item.y})`);
        item.group.setAttribute("class", node === state.node ? "node chosen" : lit.has(node) ? "node" : "node faded");
        const own = shown.filter((edge) => edge.source === node || edge.target === node);
        const neighbours = own.map((edge) => nodes.get(edge.source === node ? edge.target : edge.source));
        const box = (lit.has(node) || drawn.size <= 60) && placeName(item, neighbours, taken, width);
        item.text.setAttribute("display", box ? "inline" : "none");
        if (!box) continue;
        item.text.setAttribute("x", box.x - item.x);
        item.text.setAttribute("y", box.y - item.y + 4);
        taken.push(box);
      }
      const rule = level === 1 ? "Any weight above 0" : `q < ${level}`, part = shown.length < total ? `, ${count(shown.length)} drawn` : "";
      byId("evidence-text").textContent = `${rule}: ${count(total)} link${total === 1 ? "" : "s"}${part}`;
      slider.setAttribute("aria-valuetext", rule);
    };
    refreshGraph();
  });
  slider.addEventListener("input", () => refreshGraph());
}

if (byId("graph")) setUpGraph();
