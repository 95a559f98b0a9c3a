// The circuit: wires grouped by QPU, and how far each QPU has got. Only the part in sight is drawn.

const LEAST_WIRE_PITCH = 13;
const GROUP_GAP = 5;

const qubitsOf = (symbol) => [...symbol.controls, ...symbol.targets];

class CircuitPanel {
  constructor(viewer) {
    this.viewer = viewer;
    this.drawing = find("#circuit svg");
    this.offset = { x: 0, y: 0 };
    this.drawing.addEventListener("wheel", (turn) => {
      turn.preventDefault();
      const isTall = this.fullHeight > this.height && !turn.shiftKey;
      this.offset.x += turn.deltaX + (isTall ? 0 : turn.deltaY);
      this.offset.y += isTall ? turn.deltaY : 0;
      this.draw(viewer.run, viewer.step);
    }, { passive: false });
  }

  reset(run) {
    if (run.circuit && run.circuit !== this.circuit) this.index(run.circuit);
    Object.assign(this, room(this.drawing), { circuit: run.circuit, followed: null });
    if (!(this.visible &&= Boolean(run.circuit))) return;
    drawOutcomes(run.circuit.histogram);
    const { groups } = run.circuit;
    const rows = groups.reduce((sum, [, qubits]) => sum + Math.max(qubits.length, 1), 0);
    this.pitch = clamp((this.height - 8 - GROUP_GAP * (groups.length - 1)) / rows, LEAST_WIRE_PITCH, 52);
    this.type = clamp(0.62 * this.pitch, 9, 13);
    [this.ys, this.fullHeight] = [new Map(), 0];
    this.bands = groups.map(([qpu, qubits]) => {
      const [y, h] = [this.fullHeight, Math.max(qubits.length, 1) * this.pitch];
      qubits.forEach((qubit, place) => this.ys.set(qubit, y + (place + 0.5) * this.pitch));
      this.fullHeight += h + GROUP_GAP;
      return { qpu, qubits, y, h };
    });
    this.nameWidth = Math.min(Math.max(...groups.map(([qpu]) => widthOf(qpu, 13))), 80);
    this.margin = this.nameWidth + widthOf(`q${rows}`, this.type) + 22;
    this.widths = new Map();
    this.edges = [4];
    for (const column of this.columns) {
      this.edges.push(this.edges.at(-1) + Math.max(0, ...column.map((symbol) => this.widthOf(symbol))) + 7);
    }
    const stretch = clamp((this.width - this.margin - 5) / this.edges.at(-1), 1, 2);
    this.edges = this.edges.map((edge) => edge * stretch);
  }

  index({ groups, symbols, done }) {
    const home = new Map(groups.flatMap(([qpu, qubits]) => qubits.map((qubit) => [qubit, qpu])));
    const byColumn = Map.groupBy(symbols, (symbol) => symbol.column);
    this.columns = [...byColumn.keys()].sort((a, b) => a - b).map((column) => byColumn.get(column));
    this.places = new Map(this.columns.flatMap((column, place) => column.map((symbol) => [symbol, place])));
    this.doneAt = new Map();
    this.doneBy = new Map();
    for (const [step, place] of done) {
      const symbol = symbols[place];
      entry(this.doneAt, symbol, Array).push(step);
      for (const qpu of new Set([symbol.qpu, ...qubitsOf(symbol).map((qubit) => home.get(qubit))])) entry(this.doneBy, qpu, Array).push([step, symbol]);
    }
  }

  widthOf({ label: words }) {
    return entry(this.widths, words, () => Math.max(widthOf(words, this.type) + 6, Math.min(this.pitch - 3, 24)));
  }

  /** The last of these `[step, ...]` that has happened. */
  last(done, step) {
    return done?.[countWhile(done, ([each]) => each <= step) - 1];
  }

  toGate(direction) {
    const { run, step } = this.viewer;
    const done = run.circuit?.done ?? [];
    if (!run.circuit) return;
    this.viewer.go(direction > 0 ? (done[countWhile(done, ([each]) => each <= step)]?.[0] ?? run.length) : (this.last(done, step - 1)?.[0] ?? 0));
  }

  /** After a step, keep the latest gate in sight, with more room ahead of it than behind. */
  follow(symbol, step, span) {
    const { offset } = this;
    if (step !== this.followed) {
      const [x, y] = symbol ? [this.edges[this.places.get(symbol)], this.ys.get(symbol.targets[0])] : [0, 0];
      if (x < offset.x + 0.1 * span || x > offset.x + 0.7 * span) offset.x = x - 0.3 * span;
      if (y < offset.y + this.pitch || y > offset.y + this.height - this.pitch) offset.y = y - this.height / 2;
    }
    this.followed = step;
    offset.x = clamp(offset.x, 0, this.edges.at(-1) + 4 - span);
    offset.y = clamp(offset.y, 0, this.fullHeight - this.height);
  }

  draw(run, step) {
    if (!this.visible) return;
    const { symbols, done, omitted } = this.circuit;
    const [span, latest] = [this.width - this.margin, symbols[this.last(done, step)?.[1]]];
    this.follow(latest, step, span);
    const { x: left, y: top } = this.offset;
    const xOf = (place) => this.margin + this.edges[place] - left;
    const inSight = (y, reach) => y - reach >= top - 1 && y + reach <= top + this.height + 1;
    const [first, end] = [countWhile(this.edges, (edge) => edge < left), countWhile(this.edges, (edge) => edge <= left + span) - 1];
    const bands = this.bands.filter(({ y, h }) => y + h > top && y < top + this.height);
    const whole = this.edges.at(-1) + 4;
    refill(
      this.drawing,
      bands.map(({ qpu, qubits, y, h }) => {
        const reached = this.last(this.doneBy.get(qpu), step)?.[1];
        const x = clamp(xOf(reached ? this.places.get(reached) + 1 : 0), this.margin, this.width - 2);
        const middle = (Math.max(y, top) + Math.min(y + h, top + this.height)) / 2;
        return [
          rect(0, y - top, this.width, h, "band", 5),
          qpu === run.event(step)?.agent && rect(0, y - top, this.nameWidth + 10, h, "marked", 5),
          inSight(middle, 7) && label(5, middle - top, clipped(qpu, this.nameWidth + 1, 13), "left strong", 13),
          qubits.filter((qubit) => inSight(this.ys.get(qubit), 6)).map((qubit) => {
            const wire = this.ys.get(qubit) - top;
            return [label(this.margin - 4, wire, `q${qubit}`, "right", this.type), line(this.margin, wire, this.width, wire, "wire")];
          }),
          filled(line(x, y - top, x, y + h - top, "cursor"), { "data-qpu": qpu }, [tip(`${qpu} ${run.status(qpu, step).words}`)]),
        ];
      }),
      this.columns.slice(first, Math.max(first, end)).map((column, place) => column.map((symbol) =>
        this.symbol(symbol, (xOf(first + place) + xOf(first + place + 1)) / 2, step, inSight))),
      whole > span && rect(this.margin + (span * left) / whole, this.height - 4, Math.max((span * span) / whole, 6), 3, "solid soft faint", 1.5),
    );
    const more = [(whole > span || this.fullHeight > this.height + GROUP_GAP) && "scroll for more", omitted && `the last ${omitted} are not drawn`];
    refill(find("#circuit-key"), html("b", { class: "quantum" }, "●━⊕ remote gate"), more.filter(Boolean).map((words) => ` · ${words}`));
  }

  symbol(symbol, x, step, inSight) {
    const steps = this.doneAt.get(symbol) ?? [];
    const when = this.viewer.run.latest(steps, step);
    const yOf = (qubit) => this.ys.get(qubit) - this.offset.y;
    const [ys, w, h] = [qubitsOf(symbol).map(yOf), this.widthOf(symbol), Math.min(this.pitch - 3, 24)];
    const [upper, lower, r] = [Math.min(...ys), Math.max(...ys), Math.min(0.36 * this.pitch, 8.5)];
    const dot = (qubit) => circle(x, yOf(qubit), 0.45 * r + 0.5, "solid");
    const target = (qubit) => {
      const y = yOf(qubit);
      if (symbol.controls.length && symbol.label === "Z") return dot(qubit);
      if (symbol.controls.length && symbol.label === "X") return [circle(x, y, r, "hollow"), svg("path", { d: `M${x - r} ${y}h${2 * r}M${x} ${y - r}v${2 * r}`, class: "stroke" })];
      return inSight(this.ys.get(qubit), h / 2) && [rect(x - w / 2, y - h / 2, w, h, "hollow", 3), label(x, y, symbol.label, "", this.type)];
    };
    const isNow = when > 0 && when === this.last(this.circuit.done, step)[0];
    // A loop's head is no instruction that ends, so it counts as done once its QPU has gone past it.
    const isPassed = symbol.kind === "loop" && this.last(this.doneBy.get(symbol.qpu), step)?.[1].column > symbol.column;
    const kinds = {
      remote: symbol.remote, quantum: symbol.remote || symbol.kind === "teleport", conditional: symbol.conditional,
      reading: ["measure", "final"].includes(symbol.kind), ahead: !when && !isPassed, now: isNow, clickable: steps.length,
    };
    const onclick = () => steps.length && this.viewer.go(steps.find((each) => each > step) ?? steps[0]);
    return svg(
      "g",
      { class: ["symbol", ...Object.keys(kinds).filter((kind) => kinds[kind])].join(" "), onclick },
      tip(`${symbol.qpu}: ${symbol.text}`),
      rect(x - w / 2 - 2, upper - h / 2 - 1, w + 4, lower - upper + h + 2, isNow ? "marked" : "hit", 4),
      lower > upper && line(x, upper, x, lower, "stroke"),
      symbol.controls.map(dot),
      symbol.targets.map(target),
    );
  }
}
