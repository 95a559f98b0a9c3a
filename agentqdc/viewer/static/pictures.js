// Pictures of a state.

const AXIS_KETS = [["|+⟩", "|−⟩"], ["|+i⟩", "|−i⟩"], ["|0⟩", "|1⟩"]];

function vectorInWords(vector) {
  const length = Math.hypot(...vector);
  const axis = vector.findIndex((value) => Math.abs(value) > 0.9995 * length);
  if (length < 5e-4) return "fully mixed";
  if (axis < 0) return `(${[...vector].map((value) => decimals(value, 2)).join(", ")})`;
  const name = AXIS_KETS[axis][Number(vector[axis] < 0)];
  return length > 0.9995 ? name : `${decimals(length, 3)} towards ${name}`;
}

function drawSpheres(cards) {
  const drawing = find("#bloch");
  const { width, height } = room(drawing);
  const rows = cards.length > 3 ? 2 : 1;
  const columns = Math.ceil(cards.length / rows);
  const [w, h] = [width / columns, height / rows];
  refill(drawing, cards.map(({ title, kind, arrows }, place) => {
    const known = arrows.filter(({ vector }) => vector);
    const captions = rows === 1 ? 14 * arrows.length : 0;
    const named = w > 110 && rows === 1;
    const r = Math.max(4, Math.min(w / 2 - (named ? 22 : 4), (h - 18 - captions) / 2 - (named ? 13 : 2)));
    const [cx, top] = [((place % columns) + 0.5) * w, Math.floor(place / columns) * h];
    const cy = top + 17 + (h - 18 - captions) / 2;
    // Seen from a little above, with x towards the viewer's left.
    const at = ([x, y, z]) => [cx + r * (0.88 * y - 0.48 * x), cy - r * (0.955 * z - 0.26 * x - 0.142 * y)];
    const axes = range(3).map((axis) => [1, -1].map((sign) => at(range(3).map((each) => sign * (each === axis)))));
    const says = ({ knower, vector }) => `${viewpointName(knower)}: ${vectorInWords(vector)}`;
    return svg(
      "g",
      { class: "sphere" },
      tip(known.map(says).join("\n")),
      label(cx, top + 9, clipped(title, w - 4, 13), `strong ${kind}`, rows === 1 ? 13 : 11),
      circle(cx, cy, r, "card"),
      svg("ellipse", { cx, cy, rx: r, ry: 0.296 * r, class: "rule" }),
      axes.map(([plus, minus]) => line(...plus, ...minus, "rule")),
      named && [
        label(cx, cy - r - 7, "|0⟩", "soft", 11), label(cx, cy + r + 7, "|1⟩", "soft", 11),
        label(axes[0][0][0] - 5, axes[0][0][1] + 11, "|+⟩", "soft", 11), label(cx + r + 2, axes[1][0][1] + 3, "|+i⟩", "soft left", 11),
      ],
      known.map(({ knower, vector }, order) => {
        const [x, y] = at(vector);
        const inner = order > 0;
        return svg("g", { class: viewpointKind(knower) }, line(cx, cy, x, y, inner ? "stroke" : "stroke thick"), circle(x, y, inner ? 3 : 5, "solid"));
      }),
      captions && known.map(({ knower, vector }, order) =>
        label(cx, top + h - captions + 14 * order + 6, clipped(vectorInWords(vector), w - 2, 11), `reading ${viewpointKind(knower)}`, w > 140 ? 12 : 11)),
    );
  }));
}

function drawMatrices(views) {
  const drawing = find("#matrix");
  const { width, height } = room(drawing);
  const w = width / views.length;
  refill(drawing, views.map(({ knower, matrix: { side, re, im } }, order) => {
    const count = Math.log2(side);
    const margin = 7 * count + 5;
    const cell = Math.max(Math.min(w - margin - 6, height - 38) / side, 0.1);
    const [left, top] = [order * w + (w + margin - cell * side) / 2, 20 + (height - 38 - cell * side) / 2];
    const sizes = re.map((value, place) => Math.hypot(value, im[place]));
    const largest = Math.max(...sizes);
    const purity = sizes.reduce((sum, size) => sum + size ** 2, 0);
    const bits = (place) => place.toString(2).padStart(count, "0");
    const cells = range(side * side).filter((place) => sizes[place] > 0.004 * largest || side <= 4).map((place) => {
      const [row, column] = [Math.floor(place / side), place % side];
      const [x, y, digits] = [left + column * cell, top + row * cell, cell > 46 ? 3 : 2];
      const hue = (knower === null ? 215 : 28) + (Math.atan2(im[place], re[place]) * 150) / Math.PI;
      const paint = { fill: `hsl(${hue} 85% 55%)`, "fill-opacity": (side <= 4 ? 0.55 : 1) * (sizes[place] / largest) ** 0.7 };
      const [real, imaginary] = [decimals(re[place], digits), `${decimals(im[place], digits)}i`].map((words) => /[1-9]/.test(words) && words);
      const words = [real, imaginary && (real && im[place] > 0 ? `+${imaginary}` : imaginary)].filter(Boolean);
      const type = Math.min(13, cell / (cell > 46 ? 4 : 3.4));
      return svg(
        "g",
        {},
        tip(`⟨${bits(row)}|ρ|${bits(column)}⟩ = ${decimals(re[place], 4)} + ${decimals(im[place], 4)}i`.replace("+ −", "− ")),
        filled(rect(x, y, cell, cell, ""), paint, []),
        cell > 24 && (words.length ? words : ["0"]).map((each, k, all) =>
          label(x + cell / 2, y + cell / 2 + (k - (all.length - 1) / 2) * (type + 2), each, words.length ? "" : "soft", type)),
      );
    });
    // Where not every row has room for its name, the likeliest get theirs.
    const chance = (row) => re[row * (side + 1)];
    const named = range(side).filter((row) => cell >= 12 || chance(row) > 0.1 * largest).sort((a, b) => chance(b) - chance(a))
      .reduce((kept, row) => (kept.every((other) => Math.abs(other - row) * cell >= 12) ? [...kept, row] : kept), []);
    const middle = left + (cell * side) / 2;
    return svg(
      "g",
      { class: `density-${viewpointKind(knower)}` },
      label(middle, 9, clipped(`${viewpointName(knower)}: ρ`, w - margin - 4, 13), `strong ${viewpointKind(knower)}`, 13),
      cells,
      range(side <= 8 ? side : 1).map((k) => rect(left, top + k * cell, cell * side, cell * (side - k), "rule")),
      range(side <= 8 ? side : 0).map((k) => line(left + k * cell, top, left + k * cell, top + cell * side, "rule")),
      named.map((k) => label(left - 3, top + (k + 0.5) * cell, bits(k), "soft right", 11)),
      label(middle, height - 8, `purity ${decimals(purity, 3)}`, viewpointKind(knower)),
    );
  }));
}

function drawChart(life, ket, step, views) {
  const drawing = find("#chart");
  const { width, height } = room(drawing);
  const [left, right, top, bottom] = [24, width - 6, 26, height - 20];
  const x = (time) => left + ((time - life.from) / (life.to - life.from || 1)) * (right - left);
  const y = (value) => bottom - value * (bottom - top);
  const now = x(life.run.time(step));
  const curves = views.map(({ knower, matrix }, order) => {
    const { matrices, values } = life.curves[order];
    const point = (each, place) => each && `${x(life.moments[place][1])},${y(each)}`;
    const all = entry(values, ket, () => matrices.map((each) => each && Math.max(fidelity(each, ket), 1e-9))).map(point);
    const value = fidelity(matrix, ket);
    const past = [...all.slice(0, countWhile(life.moments, ([each]) => each < step)), `${now},${y(value)}`];
    const path = (points, kind) => svg("polyline", { points: points.filter(Boolean).join(" "), class: `stroke ${kind}` });
    const type = width < 250 ? 11 : 13;
    const name = knower === null ? "Observer" : clipped(knower, width - widthOf("Observer 0.0000 _ 0.0000", type) - 8, type);
    return svg(
      "g",
      { class: viewpointKind(knower) },
      path(all, "faint"),
      path(past, order ? "" : "thick"),
      circle(now, y(value), order ? 3 : 5, "solid"),
      label(order ? right : 2, 11, `${name} ${decimals(value, 4)}`, `value strong ${order ? "right" : "left"}`, type),
    );
  });
  refill(
    drawing,
    [0, 0.5, 1].map((value) => [line(left, y(value), right, y(value), "rule"), label(left - 6, y(value), `${value}`, "soft right", 11)]),
    label(left, height - 8, formatTime(life.from, 4), "soft left", 11),
    label(right, height - 8, formatTime(life.to, 4), "soft right", 11),
    curves,
  );
}
