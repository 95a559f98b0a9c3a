// The quantum state at any step: the observer's, or that which one node can infer from its causal past.

const LARGEST_STATE = 2 * 4 ** 10;
const MOST_KEPT_ENTRIES = 2e7;
const MOST_TESTED_QUBITS = 7;

class Viewpoint {
  constructor(run, knower) {
    this.run = run;
    this.actions = [];
    /** By step: how many of the actions are known. */
    this.reach = [0];
    const learnt = new Map();
    run.events.forEach((event, place) => {
      const news = knower === null ? [place + 1] : event.agent === knower ? this.news(learnt, place + 1) : [];
      for (const step of news) for (const action of run.actions[step - 1]) this.actions.push(action);
      this.reach.push(this.actions.length);
    });
    this.lastUse = new Map();
    this.actions.forEach(([, , outs], place) => outs.filter(isBit).forEach((bit) => this.lastUse.set(bit, place)));
    // States are never changed, so a checkpoint is only a table from wires to them.
    this.checkpoints = [{ done: 0, states: new Map() }];
    this.spacing = 16;
    this.keptEntries = 0;
    this.cursors = new Map();
  }

  /** The events that enter an agent's causal past at one of its own, in order. */
  news(learnt, step) {
    const [found, pending] = [[], [step]];
    while (pending.length) {
      const last = pending.pop();
      const { agent } = this.run.event(last);
      const steps = this.run.stepsOf.get(agent);
      for (let place = learnt.get(agent) ?? 0; steps[place] <= last; learnt.set(agent, ++place)) {
        found.push(steps[place]);
        if (this.run.causes[steps[place]]) pending.push(this.run.causes[steps[place]]);
      }
    }
    return found.sort((a, b) => a - b);
  }

  /** Each wire's state at a step, or null if the deadline comes first. The same reader's next call carries on. */
  statesAt(step, reader, deadline) {
    const goal = this.reach[step];
    const checkpoint = this.checkpoints[countWhile(this.checkpoints, ({ done }) => done <= goal) - 1];
    let cursor = this.cursors.get(reader);
    if (!cursor || cursor.done > goal || cursor.done < checkpoint.done) {
      this.cursors.set(reader, (cursor = { done: checkpoint.done, states: new Map(checkpoint.states) }));
    }
    while (cursor.done < goal) {
      this.act(cursor.states, cursor.done++);
      if (cursor.done >= this.checkpoints.at(-1).done + this.spacing) this.keep(cursor);
      if (cursor.done < goal && performance.now() > deadline) return null;
    }
    return cursor.states;
  }

  keep({ done, states }) {
    this.checkpoints.push({ done, states: new Map(states) });
    for (const state of new Set(states.values())) this.keptEntries += (state.values?.length ?? 0) + 8 * state.wires.length;
    if (this.keptEntries > MOST_KEPT_ENTRIES) {
      this.checkpoints = this.checkpoints.filter((_, place) => place % 2 === 0);
      this.keptEntries /= 2;
      this.spacing *= 2;
    }
  }

  /** A state that cannot be shown has wires but no values. It is too large, unless a check has rejected it. */
  act(states, place) {
    const [number, ins, outs] = this.actions[place];
    const channel = this.run.channels[number];
    const parts = [...new Set(ins.map((wire) => states.get(wire) ?? { wires: [wire], values: null }))];
    const before = parts.flatMap((part) => part.wires);
    const spent = outs.filter((wire) => this.lastUse.get(wire) === place);
    const wires = without([...outs, ...without(before, ins)], spent);
    let after = [{ wires, values: null, rejected: parts.some((part) => part.rejected) }];
    if (parts.every((part) => part.values) && Math.max(entries(before), entries(wires)) <= LARGEST_STATE) {
      const state = applied(parts.reduce(product, NOTHING), channel.values, ins, outs);
      const selected = channel.kind === "select" && normalised(state);
      // A bit whose value is known no longer belongs with the rest.
      if (selected) after = [without(wires, outs), without(outs, spent)].map((part) => marginal(selected, part));
      else if (channel.kind === "select") after[0].rejected = true;
      else after = [spent.length ? marginal(state, wires) : state];
    }
    for (const wire of before) states.delete(wire);
    for (const state of after) for (const wire of state.wires) states.set(wire, state);
  }
}

/** The joint state of some qubits, with the memory noise that they have met by a time; null if it cannot be shown. */
function jointState(run, states, qubits, step, time = run.time(step)) {
  const wires = qubits.map((qubit) => qubit.wire);
  const parts = [...new Set(wires.map((wire) => states.get(wire)))];
  if (!parts.every((part) => part?.values)) return null;
  let state = parts.map((part) => marginal(part, part.wires.filter((wire) => wires.includes(wire)))).reduce(product);
  for (const qubit of qubits) {
    const noise = run.pendingNoise(qubit, step, time);
    if (noise) state = applied(state, noise, [qubit.wire], [qubit.wire]);
  }
  return marginal(state, wires);
}

const testedSets = new WeakMap();

/** The sets of entangled qubits. One that is too large to test is marked as unsure. */
function entangledGroups(run, states, step) {
  const alive = [...run.qubits.at(step), ...run.photons.at(step)];
  return [...Map.groupBy(alive, (qubit) => states.get(qubit.wire))].flatMap(([state, qubits]) => {
    if (!state || qubits.length < 2) return [];
    if (!state.values || qubits.length > MOST_TESTED_QUBITS) return [{ qubits, sure: false }];
    const moment = `${run.time(step)} ${qubits.map((qubit) => qubit.wire)}`;
    if (testedSets.get(state)?.moment !== moment) {
      testedSets.set(state, { moment, sets: entangledSets(jointState(run, states, qubits, step)) });
    }
    const groupOf = (set) => ({ qubits: qubits.filter((qubit) => set.includes(qubit.wire)), sure: true });
    return testedSets.get(state).sets.map(groupOf);
  });
}
