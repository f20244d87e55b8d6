// The kernel over lag and distance together.
figure("joint-kernel", "The kernel over lag and distance", (width, canvas) => {
  const { lag, distance, shares } = data.joint, n = lag.bounds.length - 1, top = largest(shares), root = canvas(270);
  const left = 12 + largest(distance.ticks.map(([, text]) => textWidth(text)));
  const box = { left, right: width - 8, top: 8, bottom: 248 };
  const x = (share) => box.left + share * (box.right - box.left), y = (share) => box.bottom - share * (box.bottom - box.top);
  shares.forEach((share, k) => {
    const column = Math.floor(k / n), row = k % n, shade = Math.sqrt(share / top);
    if (shade < 0.03) return;
    const place = { x: x(column / n), y: y((row + 1) / n), width: x(1 / n) - x(0), height: y(0) - y(1 / n) };
    const cell = svg(root, "rect", { ...place, class: "fill-triggered", opacity: shade, "shape-rendering": "crispEdges" });
    tip(cell, () => `${lag.bounds[column]} to ${lag.bounds[column + 1]}, ${distance.bounds[row]} to ${distance.bounds[row + 1]}: ${percent(share)}`);
  });
  svg(root, "rect", { class: "rule", x: x(0), y: y(1), width: x(1) - x(0), height: y(0) - y(1), "pointer-events": "none" });
  let free = -Infinity;
  for (const [at, text] of lag.ticks) {
    const half = textWidth(text) / 2;
    if (x(at) - half < free || x(at) + half > width) continue;
    svg(root, "text", { x: x(at), y: box.bottom + 16, "text-anchor": "middle" }, text);
    free = x(at) + half + 8;
  }
  for (const [at, text] of distance.ticks) svg(root, "text", { x: left - 6, y: y(at) + 4, "text-anchor": "end" }, text);
});
