// The background of a Cox model: by place, by time and by covariate.
const times = (factor) => `\u00d7${number(factor)}`;

figure("hot-spots", "A map of the background", (width, canvas) => drawMap(data.cox.map, width, canvas, (area, size, centre) => {
  const { cells, ratios } = data.cox.map, top = [...ratios].sort((a, b) => a - b)[Math.floor(0.99 * ratios.length)] || 1;
  cells.forEach((cell, k) => {
    const [x, y] = centre(cell), place = { x: x - size / 2, y: y - size / 2, width: size, height: size, "shape-rendering": "crispEdges" };
    tip(svg(area, "rect", { ...place, class: "fill-background", opacity: Math.min(1, ratios[k] / top) }), () => `${times(ratios[k])} the mean rate`);
  });
  return `strongest: ${times(top)}`;
}));

figure("seasons", "The background over time", (width, canvas) => {
  const root = canvas(150), { levels } = data.cox;
  const { x, y } = axes(root, { left: 44, right: width - 8, top: 8, bottom: 128 }, data.timeline.ticks, niceTicks(largest(levels)), times);
  const steps = levels.flatMap((level, k) => [k, k + 1].map((edge) => [x(edge / levels.length), y(level)]));
  svg(root, "polyline", { class: "curve calm", points: steps.join(" ") });
});

figure("covariates", "The effect of each covariate", (width, canvas) => {
  const rows = data.cox.covariates, bottom = 22 * rows.length + 4, root = canvas(bottom + 20);
  const names = rows.map((row) => fitted(row.name, 0.35 * width)), left = largest(names.map(textWidth)) + 16;
  const reach = Math.max(0.1, largest(rows.flatMap((row) => [-Math.log(row.lower), Math.log(row.upper)])));
  const x = (factor) => left + ((width - left - 20) * (1 + Math.log(factor) / reach)) / 2;
  const far = [1000, 100, 10, 5, 2, 1.25, 1.1].find((factor) => Math.log(factor) <= reach);
  for (const factor of [1 / far, 1, far]) {
    svg(root, "line", { class: factor === 1 ? "stroke" : "rule", x1: x(factor), x2: x(factor), y1: 0, y2: bottom });
    svg(root, "text", { x: x(factor), y: bottom + 15, "text-anchor": "middle" }, times(factor));
  }
  rows.forEach(({ name, lower, factor, upper }, k) => {
    const y = 22 * k + 12, mark = svg(root, "g", { class: lower > 1 || upper < 1 ? "fill-background" : "fill-soft" });
    svg(root, "text", { x: left - 12, y: y + 4, "text-anchor": "end" }, names[k]);
    svg(mark, "rect", { x: x(lower), y: y - 2, width: x(upper) - x(lower), height: 4, opacity: 0.45 });
    svg(mark, "circle", { cx: x(factor), cy: y, r: 4 });
    tip(mark, () => `${name}\n${times(factor)} (${number(lower)} to ${number(upper)})`);
  });
});
