// K, the kernels, the events and the checks.
const percent = (share) => `${number(100 * share)}%`;

figure("matrix-figure", "The matrix K", (width, canvas) => {
  const { nodes, values } = data.matrix, sure = new Set(data.matrix.sure), n = nodes.length, named = n <= 32;
  const names = nodes.map((node) => (named ? fitted(data.labels[node], 0.24 * width) : ""));
  const margin = named ? 14 + largest(names.map(textWidth)) : 10;
  const side = Math.min(width - margin, 90 * n), cell = side / n, root = canvas(margin + side + 34);
  // A few huge weights, as nodes with few events give, would wash out the rest.
  const sorted = values.filter((value) => value > 0).sort((a, b) => a - b);
  const solid = values.filter((_, k) => sure.has(k) && data.counts[nodes[Math.floor(k / n)]] >= 10);
  const top = largest(solid) || largest(values) || 1;
  const shade = (value) => Math.sqrt(Math.min(1, value / top));
  values.forEach((value, k) => {
    if (shade(value) < 0.02) return;
    const place = { x: margin + (k % n) * cell, y: margin + Math.floor(k / n) * cell, width: cell, height: cell };
    svg(root, "rect", { ...place, class: sure.has(k) ? "fill-triggered" : "fill-soft", opacity: shade(value) * (sure.has(k) ? 1 : 0.45), "shape-rendering": "crispEdges" });
  });
  nodes.forEach((node, k) => {
    const at = margin + k * cell, name = names[k], style = `font-size:${Math.min(12, cell + 1)}px`;
    svg(root, "path", { d: `M${margin - 7} ${at}h4v${cell}h-4ZM${at} ${margin - 7}v4h${cell}v-4Z`, fill: colourOf(node) });
    if (!named) return;
    svg(root, "text", { x: margin - 11, y: at + cell / 2 + 4, "text-anchor": "end", style }, name);
    svg(root, "text", { transform: `translate(${at + cell / 2 + 4} ${margin - 11}) rotate(-90)`, style }, name);
  });
  const frame = svg(root, "rect", { class: "rule", x: margin, y: margin, width: side - 0.5, height: side, "pointer-events": "all" });
  tip(frame, (event) => {
    const box = frame.getBoundingClientRect(), index = (share) => Math.max(0, Math.min(n - 1, Math.floor(share * n)));
    const row = index((event.clientY - box.top) / box.height), column = index((event.clientX - box.left) / box.width);
    return `${linkName(nodes[row], nodes[column])}\nweight ${number(values[row * n + column])}`;
  });
  const y = margin + side + 14;
  svg(root, "text", { x: margin, y: y + 10 }, "0");
  for (let k = 0; k < 10; k++) {
    svg(root, "rect", { class: "fill-triggered", x: margin + 12 + 10 * k, y, width: 10, height: 11, opacity: shade((top * (k + 0.5)) / 10) });
  }
  svg(root, "text", { x: margin + 118, y: y + 10 }, number(top) + (sorted.at(-1) > top ? " or more" : ""));
});

data.kernels.forEach((kernel, index) => figure(`kernel-${index}`, `The kernel of ${kernel.name}`, (width, canvas) => {
  const root = canvas(190), { edges, shares, bounds } = kernel;
  const share = (value) => Math.log(value / edges[0]) / Math.log(edges.at(-1) / edges[0]);
  const ticks = kernel.ticks.map(([value, text]) => [share(value), text]);
  const { x, y } = axes(root, { left: 38, right: width - 8, top: 8, bottom: 168 }, ticks, niceTicks(largest(shares)), percent);
  shares.forEach((value, k) => {
    const left = x(k / shares.length), size = { width: x((k + 1) / shares.length) - left - 1, height: Math.max(0, y(0) - y(value)) };
    tip(svg(root, "rect", { class: "fill-triggered", x: left, y: y(value), ...size }), () => `${k ? bounds[k] : 0} to ${bounds[k + 1]}: ${percent(value)}`);
  });
}));

for (const kind of ["background", "triggered"]) {
  figure(`map-${kind}`, `A map of ${kind} events`, (width, canvas) => drawMap(data.map, width, canvas, (area, size, centre) => {
    const both = [...data.map.background, ...data.map.triggered].sort((a, b) => a - b);
    const unit = Math.min((0.8 * size) / Math.sqrt(both[Math.floor(0.97 * both.length)] || 1), (3 * size) / Math.sqrt(both.at(-1) || 1));
    data.map.cells.forEach((cell, k) => {
      const [cx, cy] = centre(cell), r = unit * Math.sqrt(data.map[kind][k]);
      if (r > 0.15) tip(svg(area, "circle", { class: `fill-${kind}`, cx, cy, r, opacity: 0.72 }), () => `${number(data.map[kind][k])} ${kind} events`);
    });
  }));
}

figure("timeline", "Background and triggered events over time", (width, canvas) => {
  const root = canvas(190), { edges, background, triggered, ticks } = data.timeline;
  const heights = niceTicks(largest(background.map((value, k) => value + triggered[k])));
  const box = { left: 12 + 7 * largest(heights.map((value) => number(value).length)), right: width - 8, top: 8, bottom: 168 };
  const { x, y } = axes(root, box, ticks, heights, number);
  background.forEach((base, k) => {
    const bar = svg(root, "g"), across = { x: x(edges[k]), width: 0.9 * (x(edges[k + 1]) - x(edges[k])) };
    svg(bar, "rect", { class: "fill-background", ...across, y: y(base), height: y(0) - y(base) });
    svg(bar, "rect", { class: "fill-triggered", ...across, y: y(base + triggered[k]), height: Math.max(0, y(0) - y(triggered[k])) });
    tip(bar, () => `${number(base)} background and ${number(triggered[k])} triggered ${data.timeline.unit}`);
  });
});

figure("qq", "Observed against expected quantiles of the rescaled gaps", (width, canvas) => {
  const side = Math.min(width - 64, 380), left = (width - side) / 2 + 24, root = canvas(side + 46);
  const marks = [0, 0.25, 0.5, 0.75, 1], { band } = data.qq;
  const { x, y } = axes(root, { left, right: left + side, top: 8, bottom: 8 + side }, marks.map((mark) => [mark, number(mark)]), marks, number);
  const points = (pairs) => pairs.map(([a, b]) => [x(a), y(b)]).join(" ");
  svg(root, "polygon", { class: "band", points: points([[0, 0], [band, 0], [1, 1 - band], [1, 1], [1 - band, 1], [0, band]]) });
  svg(root, "polyline", { class: "stroke", "stroke-dasharray": "4 4", points: points([[0, 0], [1, 1]]) });
  svg(root, "polyline", { class: "curve", points: points(data.qq.x.map((value, k) => [value, data.qq.y[k]])) });
  svg(root, "text", { x: x(0.5), y: side + 42, "text-anchor": "middle" }, "expected quantile");
  svg(root, "text", { transform: `translate(${left - 40} ${y(0.5)}) rotate(-90)`, "text-anchor": "middle" }, "observed quantile");
});

figure("residuals", "A map of residuals", (width, canvas) => drawMap(data.residuals, width, canvas, (area, size, centre) => {
  const { cells, z, expected } = data.residuals;
  cells.forEach((cell, k) => {
    const [x, y] = centre(cell), place = { x: x - size / 2, y: y - size / 2, width: size, height: size, "shape-rendering": "crispEdges" };
    const square = svg(area, "rect", { ...place, class: z[k] > 0 ? "fill-triggered" : "fill-background", opacity: Math.min(1, Math.abs(z[k]) / 4) ** 1.5 });
    tip(square, () => `${data.residuals.count[k]} points, ${number(expected[k])} expected (z = ${number(z[k])})`);
  });
}));
