// The chosen qubits: Bloch vectors, the density matrix and fidelity over time, from two viewpoints.

const MOST_CHOSEN = 5;
const MOST_CHIPS = 16;
const MOST_POINTS = 100;

const soleOwner = (qubits) => (qubits.every(({ owner }) => owner === qubits[0].owner) ? qubits[0].owner : null);
const viewpointName = (knower) => (knower === null ? "Observer" : `${knower} knows`);
const viewpointKind = (knower) => (knower === null ? "observer" : "own");
const decimals = (value, digits) => (Math.abs(value) < 0.5 * 10 ** -digits ? 0 : value).toFixed(digits).replace("-", "−");

function whyNoState(states, qubits) {
  const { wire, label } = qubits.find(({ wire }) => !states.get(wire)?.values);
  if (states.get(wire)?.rejected) return "No run passes the checks so far, so there is no state to show.";
  return `The group that ${label} has interacted with has grown past 10 qubits, which is too large for the browser. `
    + "Step back to see it before that. In a terminal, agentqdc step shows the qubits of larger groups.";
}

/** The states of some qubits all through their common life, worked out a little at a time. */
class Life {
  constructor(run, qubits) {
    [this.run, this.qubits] = [run, qubits];
    const [first, last] = [Math.max(...qubits.map(({ held }) => held)), Math.min(...qubits.map(({ gone }) => gone)) - 1];
    [this.from, this.to] = [run.time(first), run.time(last)];
    const count = Math.min(last - first, MOST_POINTS);
    this.moments = range(count + 1).flatMap((place) => {
      const step = first + Math.round(((last - first) * place) / (count || 1));
      // Qubits decay smoothly up to an event, which then changes them at once.
      const [before, now] = [run.time(step - 1), run.time(step)];
      const parts = step === first ? 0 : Math.ceil((30 * (now - before)) / (this.to - this.from || 1));
      return [...range(parts).map((part) => [step - 1, before + ((now - before) * (part + 1)) / parts]), [step, now]];
    });
    this.curves = [...new Set([null, soleOwner(qubits)])].map((knower) => ({ knower, matrices: [], values: new Map() }));
  }

  /** Whether it is complete. */
  workUntil(deadline) {
    for (const { knower, matrices } of this.curves) {
      while (matrices.length < this.moments.length) {
        const [step, time] = this.moments[matrices.length];
        const states = performance.now() < deadline && this.run.viewpoint(knower).statesAt(step, "life", deadline);
        if (!states) return false;
        const state = jointState(this.run, states, this.qubits, step, time);
        matrices.push(state && densityMatrix(state));
      }
    }
    this.nearest ??= nearestKet(this.curves[0].matrices.findLast(Boolean));
    return true;
  }
}

class QubitPanel {
  constructor(viewer) {
    this.viewer = viewer;
    /** The labels of the qubits that the user has chosen. With none, the choice follows the run. */
    this.picked = [];
    this.target = find("#target");
    this.target.addEventListener("change", () => {
      if (this.target.value === "pin") {
        this.pinned = { ...nearestKet(this.matrix), name: `the state at event ${viewer.step}` };
        this.listTargets(this.count, this.pinned.name);
      }
      this.target.blur();
      viewer.draw();
    });
  }

  reset(run) {
    if (run !== this.run) [this.run, this.lives] = [run, new Map()];
  }

  /** By default: the qubits that last to the end, or else those that were acted on last. */
  chosen(run, step) {
    const held = run.heldQubits(step).sort((a, b) => run.qpus.indexOf(a.owner) - run.qpus.indexOf(b.owner) || a.seat - b.seat);
    const picked = this.picked.map((name) => held.find((qubit) => qubit.label === name)).filter(Boolean);
    if (picked.length) return picked;
    const lasting = held.filter((qubit) => qubit.gone > run.length);
    if (lasting.length && lasting.length <= MOST_CHOSEN) return lasting;
    for (let earlier = step; earlier > Math.max(step - 50, 0); earlier--) {
      const [first, ...others] = held.filter((qubit) => run.event(earlier).details.wires?.includes(qubit.wire));
      // Half of a pair says little without the other half.
      if (first?.link && !others.length) return held.filter(({ made }) => made === first.made);
      if (first) return [first, ...others].slice(0, MOST_CHOSEN);
    }
    return held.slice(0, 1);
  }

  toggle(run, step, { label: name }) {
    const held = run.heldQubits(step).map((qubit) => qubit.label);
    const picked = this.picked.filter((each) => held.includes(each));
    this.picked = picked.includes(name) ? without(picked, [name]) : [...picked, name].slice(-MOST_CHOSEN);
  }

  /** Return whether there was time for all of it. */
  draw(run, step, qubits, deadline) {
    this.drawChips(run, step, qubits);
    if (!run.actions) return this.say("This run kept no states. Make it with Simulation(..., history=True) to see them.");
    if (!qubits.length) return this.say("No QPU holds a qubit at this moment.");
    const knowers = [null, ...new Set(qubits.map(({ owner }) => owner))];
    const tables = new Map(knowers.map((knower) => [knower, run.viewpoint(knower).statesAt(step, "now", deadline)]));
    if ([...tables.values()].includes(null)) return !this.say("Working out the state…");
    const stateOf = (knower, some) => jointState(run, tables.get(knower), some, step);
    const views = [...new Set([null, soleOwner(qubits)])].map((knower) => ({ knower, state: stateOf(knower, qubits) }));
    if (!views[0].state) return this.say(whyNoState(tables.get(null), qubits));
    this.say("");
    if (!room(find("#bloch")).visible) return true;
    const shown = views.filter(({ state }) => state).map(({ knower, state }) => ({ knower, matrix: densityMatrix(state) }));
    this.matrix = shown[0].matrix;
    const arrows = (qubit, some) => some.map((knower) => ({ knower, vector: stateOf(knower, [qubit])?.values.slice(1) }));
    drawSpheres(qubits.length === 1
      ? knowers.map((knower) => ({ title: viewpointName(knower), kind: viewpointKind(knower), arrows: arrows(qubits[0], [knower]) }))
      : qubits.map((qubit) => ({ title: qubit.label, kind: "", arrows: arrows(qubit, [null, qubit.owner]) })));
    drawMatrices(shown);
    return this.drawFidelity(run, step, qubits, shown, deadline);
  }

  say(words) {
    find("#no-state").textContent = words;
    [find("#no-state").hidden, find("#states").hidden] = [!words, Boolean(words)];
    return true;
  }

  drawChips(run, step, qubits) {
    const held = run.heldQubits(step);
    const [chips, focused] = [find("#chips"), document.activeElement.closest("#chips button")?.textContent];
    const chip = (qubit) => html("button", { "aria-pressed": qubits.includes(qubit), onclick: () => this.viewer.toggleQubit(qubit) }, qubit.label);
    const overflows = () => chips.scrollWidth > chips.clientWidth;
    find("#viewpoints").hidden = false;
    refill(chips, held.slice(0, MOST_CHIPS).map(chip));
    if (overflows()) find("#viewpoints").hidden = true;
    if (overflows() || held.length > MOST_CHIPS) {
      // When they cannot all fit, the chosen come first, and a menu has them all.
      const onchange = ({ target }) => this.viewer.toggleQubit(held[target.selectedIndex - 1]);
      const options = held.map((qubit) => html("option", {}, `${qubits.includes(qubit) ? "✓ " : ""}${qubit.label}`));
      const menu = html("select", { "aria-label": "All qubits", onchange }, html("option", {}, `All ${held.length}`), options);
      refill(chips, [...qubits, ...without(held, qubits)].slice(0, MOST_CHIPS).map(chip), menu);
      while (overflows() && menu.previousSibling) menu.previousSibling.remove();
    }
    [...find("#chips").children].find((chip) => chip.textContent === focused)?.focus();
  }

  listTargets(count, wanted) {
    this.count = count;
    this.kets = [...(this.pinned?.re.length === 2 ** count ? [this.pinned] : []), ...namedKets(count)];
    const options = this.kets.map(({ name }) => html("option", { value: name }, name));
    refill(this.target, html("option", { value: "" }), html("option", { value: "pin" }, "the state as it is now"), options);
    this.target.value = this.kets.some(({ name }) => name === wanted) ? wanted : "";
  }

  drawFidelity(run, step, qubits, shown, deadline) {
    if (qubits.length !== this.count) this.listTargets(qubits.length, this.target.value);
    if (this.lives.size > 20) this.lives.clear();
    const life = entry(this.lives, qubits.map(({ wire, held }) => [wire, held]).join(), () => new Life(run, qubits));
    const complete = life.workUntil(deadline);
    const automatic = life.nearest?.name ? `${life.nearest.name} (automatic)` : "their last state, pure";
    if (this.target.options[0].text !== automatic) this.target.options[0].text = automatic;
    const ket = this.kets.find(({ name }) => name === this.target.value) ?? life.nearest;
    if (complete) drawChart(life, ket, step, shown);
    else refill(find("#chart"));
    return complete;
  }
}
