// The message sequence chart: a row for each message, outcome and log line, the latest at the bottom.

const ROW = 23;
const MOST_LANES = 24;

class SequencePanel {
  constructor(viewer) {
    this.viewer = viewer;
    this.drawing = find("#sequence svg");
  }

  reset(run) {
    Object.assign(this, room(this.drawing));
    const sent = new Map(run.flights.items.map((message) => [message.sent, message]));
    this.rows = run.events
      .map((event, place) => ({ step: place + 1, event, message: sent.get(place + 1) }))
      .filter(({ event, message }) => message || "outcome" in event.details || ["log", "timeout", "postselect", "record", "intercept", "vanish", ...FAULT_KINDS].includes(event.kind));
    const addressed = new Set(run.flights.items.map((message) => message.receiver));
    this.lanes = run.lanes.filter((name) => run.stepsOf.get(name).length || addressed.has(name) || !run.links.has(name));
  }

  /** A link's agent gets a narrow lane. Of a large network, only the agents in these rows get any. */
  columns(run, rows) {
    const involved = new Set(rows.flatMap(({ event, message }) => [event.agent, message?.receiver]));
    const crowded = run.nodes.length > MOST_LANES || run.links.size > run.nodes.length;
    const stays = (name) => !crowded || involved.has(name) || (run.nodes.length <= MOST_LANES && !run.links.has(name));
    const lanes = this.lanes.filter(stays);
    const weights = lanes.map((name) => (!run.links.has(name) || lanes.length <= 3 ? 1 : 0.35));
    const unit = this.width / weights.reduce((sum, weight) => sum + weight, 0);
    let edge = 0;
    return { unit, xs: new Map(lanes.map((name, place) => [name, (edge += weights[place] * unit) - (weights[place] * unit) / 2])) };
  }

  draw(run, step) {
    if (!this.visible) return;
    const longest = Math.max(...run.nodes.slice(0, 50).map((name) => widthOf(name)));
    const upright = Math.min(longest, 66) + 2 > this.width / (run.nodes.length + 0.35 * run.links.size);
    const top = upright ? Math.min(longest * 0.92, 58) + 6 : 20;
    const end = countWhile(this.rows, (row) => row.step <= step);
    const rows = this.rows.slice(Math.max(0, end - Math.floor((this.height - top - 3) / ROW)), end);
    const { unit, xs } = this.columns(run, rows);
    const heads = [...xs].map(([name, x]) => {
      const [isLink, acting] = [run.links.has(name), name === run.event(step)?.agent];
      const kind = isLink ? "quantum" : acting ? "strong" : "";
      const named = !isLink || xs.size <= 3;
      const head = !named ? label(x, top - 8, "◇", kind, clamp(unit * 0.4, 6, 12))
        : !upright ? label(x, 9, clipped(isLink ? name.split("(")[0] : name, unit + (xs.size > 3 ? 0 : -4)), kind)
        : filled(label(0, 0, clipped(name, top - 4, 11), `left ${kind}`, Math.min(11, unit - 1)), { transform: `translate(${x} ${top - 4}) rotate(-90)` }, []);
      return svg("g", {}, tip(name), (named || !upright) && head, line(x, top, x, this.height, isLink ? "rule dashed" : "rule"));
    });
    const ys = rows.map((_, place) => top + (place + 1) * ROW - 4);
    const isNow = ({ step: own, message }) => [own, message?.lost || message?.landed, message?.lost || message?.read].includes(step);
    refill(
      this.drawing,
      rows.map((row, place) => isNow(row) && rect(0, ys[place] - ROW + 5, this.width, ROW, "marked", 4)),
      heads,
      rows.map((row, place) => svg(
        "g",
        { class: "row", onclick: () => this.viewer.go(row.step) },
        tip(`${formatTime(row.event.time)}: ${row.event.text}`),
        rect(0, ys[place] - ROW + 5, this.width, ROW, "hit"),
        row.message ? this.arrow(run, step, row.message, xs, ys[place], isNow(row)) : this.remark(row.event, xs, ys[place]),
      )),
    );
  }

  words(x, y, words, kind, margin = 0) {
    const shown = clipped(words, this.width - 16);
    const half = widthOf(shown) / 2 + margin;
    return { x: (x = clamp(x, half + 1, this.width - half - 1)), half, shape: label(x, y, shown, kind) };
  }

  arrow(run, step, message, xs, y, isNow) {
    const [from, to] = [xs.get(message.sender), xs.get(message.receiver)];
    const arrived = !message.lost && message.landed <= step;
    const end = arrived ? to : from + 0.6 * (to - from);
    return svg(
      "g",
      { class: message.lost ? "bad" : run.links.has(message.sender) || run.photons.carries(message) ? "quantum" : "" },
      this.words((from + to) / 2, y - 10, message.text, isNow ? "strong" : "halo").shape,
      circle(from, y, 2.2, "solid"),
      line(from, y, end, y, arrived ? "stroke" : "stroke dashed"),
      message.lost ? svg("path", { d: `M${end - 4} ${y - 4}l8 8m0 -8l-8 8`, class: "stroke" }) : arrowHead(end, y, to < from ? Math.PI : 0, 7),
    );
  }

  remark(event, xs, y) {
    const { qubits, outcome } = event.details;
    const words = outcome === undefined || !qubits ? predicate(event) : `${qubits.join(", ")} reads ${outcome}`;
    const { x, half, shape } = this.words(xs.get(event.agent), y - 6.5, words, ["timeout", "crash", "cut", "vanish"].includes(event.kind) ? "bad" : "", 5);
    return [rect(x - half, y - 15, 2 * half, 17, "card", 5), shape, circle(xs.get(event.agent), y + 2, 2.2, "solid soft")];
  }
}
