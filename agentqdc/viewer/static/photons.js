// Qubits that are sent over links: where each is, and how many were lost.

const MOST_DRAWN_PHOTONS = 100;

class Photons {
  constructor(run, flights) {
    this.run = run;
    this.lost = Map.groupBy(flights.filter(({ lost }) => lost).sort((a, b) => a.ended - b.ended), ({ link }) => link);
    // To the tests of entanglement, each is a qubit that no QPU holds.
    const qubits = flights.map((flight) => ({ flight, wire: run.event(flight.sent).details.wires[0], owner: flight.receiver, held: Infinity, label: "a qubit in flight" }));
    this.spans = new Spans(qubits, run.length, ({ flight }) => [flight.sent, flight.ended]);
  }

  /** Whether a message is one leg of a flight, and so is drawn as a qubit. */
  carries({ text, sender, receiver }) {
    return text === "a qubit" && (this.run.links.has(sender) || this.run.links.has(receiver));
  }

  at(step) {
    return this.spans.at(step).slice(-MOST_DRAWN_PHOTONS);
  }

  /** From 0 at the sender to 1 at the receiver. The link's agent is halfway. */
  progress({ sent, midway }, step) {
    const [start, { arrival }] = [this.run.time(sent), this.run.event(sent).details];
    const part = arrival > start ? (this.run.time(step) - start) / (arrival - start) : 0;
    return step < midway ? clamp(part, 0.06, 0.5) : clamp(part, 0.5, 0.94);
  }

  /** Under a link's agent at `{ x, y }`: the count of its losses, and a large cross at the moment of one. */
  losses(link, { x, y }, step, roomy) {
    const lost = this.lost.get(link) ?? [];
    const count = countWhile(lost, ({ ended }) => ended <= step);
    if (!count) return null;
    const [isNow, r] = [lost[count - 1].ended === step, roomy ? 7 : 4];
    return svg(
      "g",
      { class: "losses bad" },
      tip(`Qubits lost on this link: ${count}`),
      isNow && [circle(x, y, r + 2, "hollow"), cross({ x, y }, 0.6 * r)],
      roomy && label(x, y + 21, `${count} lost`, `halo${isNow ? " strong" : ""}`, 11),
    );
  }
}
