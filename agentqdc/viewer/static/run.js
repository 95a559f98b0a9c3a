// One run, indexed so that the cost of showing a step does not depend on the run's length.
// Events are numbered from 1. At step n, the first n events have happened.

/** Things that each last from one step until before another, in a segment tree. */
class Spans {
  constructor(items, steps, bounds) {
    this.items = items;
    this.leaves = steps + 2;
    this.nodes = new Map();
    items.forEach((item, place) => {
      const [from, to] = bounds(item);
      for (let low = from + this.leaves, high = to + this.leaves; low < high; low >>= 1, high >>= 1) {
        if (low & 1) entry(this.nodes, low++, Array).push(place);
        if (high & 1) entry(this.nodes, --high, Array).push(place);
      }
    });
  }

  at(step) {
    const found = [];
    for (let node = step + this.leaves; node; node >>= 1) found.push(this.nodes.get(node) ?? []);
    return found.flat().sort((a, b) => a - b).map((place) => this.items[place]);
  }
}

const FAULT_KINDS = ["crash", "cut", "mend"];

class Run {
  constructor({ recording, messages, qubits, waits, places, ...rest }) {
    Object.assign(this, recording, rest);
    const steps = (this.length = this.events.length);
    this.places = new Map(Object.entries(places));
    this.links = new Map(Object.entries(recording.roster.links));
    this.qpus = recording.roster.qpus;
    this.switches = new Switches(this);
    this.nodes = [...this.qpus, ...this.switches.analysers.keys(), ...recording.roster.controllers];
    this.agents = [...this.nodes, ...this.links.keys()];
    this.flights = new Spans(messages, steps, (message) => [message.sent, message.landed]);
    this.unread = new Spans(messages, steps, (message) => [message.landed, message.read]);
    this.qubits = new Spans(qubits, steps, (qubit) => [qubit.made, qubit.gone]);
    this.waits = new Spans(waits, steps, (wait) => [wait.began, wait.ended]);
    this.stepsOf = new Map(this.agents.map((agent) => [agent, []]));
    this.codeStepsOf = new Map();
    this.touches = new Map();
    this.events.forEach((event, place) => {
      this.stepsOf.get(event.agent).push(place + 1);
      if (event.source.length) entry(this.codeStepsOf, event.agent, Array).push(place + 1);
      for (const [, , outs, time] of this.actions?.[place] ?? []) {
        // A half decays from its own `since`, which on a heralded link comes before the pair is known to exist.
        const touch = [place + 1, event.kind === "emit" ? 0 : time];
        for (const wire of outs) if (!isBit(wire)) entry(this.touches, wire, Array).push(touch);
      }
    });
    this.faults = this.events.flatMap((event, place) => (FAULT_KINDS.includes(event.kind) ? [{ ...event, step: place + 1 }] : []));
    this.photons = new Photons(this, this.sentQubits);
    this.seatQubits(qubits);
    this.viewpoints = new Map();
  }

  /** Each qubit keeps one seat at its QPU for all its life. */
  seatQubits(qubits) {
    this.seats = new Map();
    for (const qubit of qubits.filter(({ held }) => held <= this.length).sort((a, b) => a.held - b.held)) {
      const seats = entry(this.seats, qubit.owner, Array);
      const free = seats.findIndex((other) => other.gone <= qubit.held);
      qubit.seat = free < 0 ? seats.length : free;
      qubit.label = `${qubit.owner}.${qubit.name}`;
      seats[qubit.seat] = qubit;
    }
  }

  /** The place in a call stack of the innermost line that is not the library's, or -1. */
  ownFrame(frames) {
    return frames.findLastIndex(([file]) => !file.startsWith(this.library));
  }

  event(step) {
    return this.events[step - 1];
  }

  time(step) {
    return this.event(step)?.time ?? 0;
  }

  /** The last of these steps that has happened, or 0. */
  latest(steps, step) {
    return steps?.[countWhile(steps, (each) => each <= step) - 1] ?? 0;
  }

  hasCrashed(agent, step) {
    return this.faults.some((fault) => fault.kind === "crash" && fault.agent === agent && fault.step <= step);
  }

  isCut(ends, step) {
    const parts = ({ agent, details }) => ends.includes(agent) && ends.includes(details.peer);
    return this.faults.findLast((fault) => fault.step <= step && parts(fault))?.kind === "cut";
  }

  heldQubits(step) {
    return this.qubits.at(step).filter((qubit) => qubit.held <= step);
  }

  viewpoint(knower) {
    return entry(this.viewpoints, knower, () => new Viewpoint(this, knower));
  }

  /** The memory noise since a qubit's last operation, which the run itself adds only at the next. */
  pendingNoise(qubit, step, time) {
    const decay = this.decays[qubit.wire]?.findLast(([start]) => start <= step)?.[1];
    const [generator, touches] = [this.channels[decay], this.touches.get(qubit.wire)];
    if (!generator || !touches || step < qubit.held) return null;
    const touched = touches[countWhile(touches, ([each]) => each <= step) - 1]?.[1] ?? 0;
    const idle = Math.min(time, this.agedUntil ?? Infinity) - Math.max(touched, qubit.since);
    return idle > 0 ? exponential(generator.values, idle) : null;
  }

  /** What an agent is doing, to follow its name. */
  status(agent, step) {
    const waits = this.waits.at(step).filter((wait) => wait.agent === agent);
    if (waits.length) return { waiting: true, words: waits.map((wait) => wait.what).join(", and ") };
    const last = this.event(this.latest(this.stepsOf.get(agent), step));
    return { waiting: false, words: last ? predicate(last) : "has done nothing yet" };
  }
}

const predicate = ({ agent, text }) => (text.startsWith(`${agent} `) ? text.slice(agent.length + 1) : text);
