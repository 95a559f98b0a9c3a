// The controls, and the step that every panel shows.

const MILLISECONDS_PER_SLICE = 40;
const MOST_NOTICE_LINES = 5;
const MESSAGE_KINDS = ["send", "lost", "receive"];

const outcomesOf = (events) => events.map(({ details }) => (details.sample === undefined ? "" : details.outcome)).join("");
const sizeOfPanels = () => `${find("main").clientWidth} ${find("main").clientHeight}`;

class Viewer {
  constructor([data, ...others]) {
    this.step = 0;
    this.showsSource = false;
    /** A file has no server, but may hold the run of every combination of outcomes. */
    this.branches = [data, ...others];
    this.network = new NetworkPanel(this);
    this.sequence = new SequencePanel(this);
    this.timeline = new TimelinePanel(this);
    this.code = new CodePanel(this);
    this.qubits = new QubitPanel(this);
    this.circuit = new CircuitPanel(this);
    this.controls = new Controls(this);
    this.load(data);
    this.listen();
    this.controls.watchFiles();
  }

  /** Show another run at the same place. It may be the same run with more events: then one at the end stays there. */
  load(data) {
    const wasAtEnd = this.step > 0 && this.step === this.run.length;
    const run = (this.run = new Run(data));
    this.step = wasAtEnd ? run.length : Math.min(this.step, run.length);
    find("#title").textContent = find("#title").title = run.title;
    find("#scrub").max = run.length;
    find("main").classList.toggle("crowded", run.qpus.length > 4);
    find("#gate").hidden = find("#to-circuit").hidden = !run.circuit;
    this.controls.show(run);
    this.layOut();
  }

  layOut() {
    find("main").classList.toggle("drawn", Boolean(this.run.circuit) && !this.showsSource);
    this.drawCaption();
    for (const panel of [this.network, this.sequence, this.timeline, this.code, this.qubits, this.circuit]) panel.reset(this.run);
    this.laidOutFor = sizeOfPanels();
    this.draw();
  }

  go(step) {
    this.step = clamp(step, 0, this.run.length);
    this.error = null;
    this.draw();
  }

  draw() {
    const { run, step } = this;
    clearTimeout(this.unfinished);
    this.drawCaption();
    // A notice at the end takes room from the panels.
    if (sizeOfPanels() !== this.laidOutFor) return this.layOut();
    const deadline = performance.now() + MILLISECONDS_PER_SLICE;
    const states = run.actions && run.viewpoint(null).statesAt(step, "now", deadline);
    const chosen = this.qubits.chosen(run, step);
    const complete = this.qubits.draw(run, step, chosen, deadline) && (states || !run.actions);
    this.code.draw(run, step);
    this.network.draw(run, step, states ? entangledGroups(run, states, step) : [], chosen);
    this.sequence.draw(run, step);
    this.timeline.draw(run, step);
    this.circuit.draw(run, step);
    // A large state is worked out in slices, so that the page keeps answering.
    find("#qubits").setAttribute("aria-busy", !complete);
    if (!complete) this.unfinished = setTimeout(() => this.draw());
  }

  drawCaption() {
    const { run, step } = this;
    const [event, atEnd] = [run.event(step), step === run.length];
    const { sample, outcome, probability } = event?.details ?? {};
    const forced = run.force.some(([agent, number]) => agent === event?.agent && number === sample);
    const words = event?.text ?? "Press Step, or the right arrow key, to begin.";
    const chance = sample !== undefined && html("small", {}, ` ${forced ? "forced; " : ""}probability ${Number(probability.toPrecision(3))}`);
    refill(find("#sentence"), words, chance);
    find("#sentence").className = words.length > 80 ? "long" : "";
    find("#clock").textContent = formatTime(run.time(step));
    find("#position").textContent = `${step} / ${run.length}`;
    find("#scrub").value = step;
    const canBranch = run.live || this.branches.length > 1;
    find("#force").hidden = !canBranch || sample === undefined || probability > 1 - 1e-12;
    find("#force").textContent = `What if it reads ${1 - outcome}?`;
    find("#unforce").hidden = !canBranch || !run.force.length;
    find("#unforce").textContent = `Undo ${run.force.length} forced`;
    for (const name of ["start", "back"]) find(`#${name}`).disabled = step === 0;
    for (const name of ["next", "message", "gate", "end"]) find(`#${name}`).disabled = atEnd;
    const notice = find("#notice");
    notice.textContent = this.error ?? this.controls.fileError ?? (atEnd ? (run.failure ?? run.summary) : "");
    notice.hidden = !notice.textContent;
    notice.className = this.error || this.controls.fileError || run.failure ? "bad" : notice.textContent.split("\n").length > MOST_NOTICE_LINES ? "tall" : "";
  }

  toggleQubit(qubit) {
    this.qubits.toggle(this.run, this.step, qubit);
    this.draw();
  }

  showAgent(name) {
    this.code.pin(name);
    if (find("main.drawn")) this.turnOver();
    else this.draw();
  }

  /** Between a circuit and the source that runs it. */
  turnOver() {
    this.showsSource = !this.showsSource;
    this.enlarge(null);
  }

  toMessage(direction) {
    let step = this.step + direction;
    while (this.run.event(step) && !MESSAGE_KINDS.includes(this.run.event(step).kind)) step += direction;
    this.go(step);
  }

  play(on = !this.player) {
    clearInterval(this.player);
    if (on && this.step === this.run.length) this.go(0);
    const tick = () => {
      this.go(this.step + 1);
      if (this.step === this.run.length) this.play(false);
    };
    this.player = on ? setInterval(tick, Number(find("#speed").value)) : null;
    find("#play").textContent = on ? "Pause" : "Play";
  }

  forceOther() {
    if (find("#force").hidden) return;
    const { run, step } = this;
    const { agent, details } = run.event(step);
    // Outcomes that were forced further on belong to the branch that is being left.
    const before = run.events.slice(0, step - 1);
    const kept = run.force.filter(([name, number]) => before.some((event) => event.agent === name && event.details.sample === number));
    this.force([...kept, [agent, details.sample, 1 - details.outcome]], `${outcomesOf(before)}${1 - details.outcome}`);
  }

  /** Run again with these forced outcomes, or in a file, turn to the branch that begins with `outcomes`. */
  force(force, outcomes) {
    if (this.run.live) this.controls.rerun({ force });
    else this.load({ ...this.branches.find(({ recording }) => outcomesOf(recording.events).startsWith(outcomes)), force });
  }

  enlarge(section) {
    const old = find(".enlarged");
    old?.classList.remove("enlarged");
    if (section !== old) section?.classList.add("enlarged");
    this.layOut();
  }

  switchTheme() {
    const { dataset } = document.documentElement;
    const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = isDark ? "light" : "dark";
  }

  listen() {
    const move = (action) => () => {
      this.play(false);
      action();
    };
    const by = (events) => move(() => this.go(this.step + events));
    const actions = {
      start: by(-Infinity), back: by(-1), next: by(1), end: by(Infinity), message: move(() => this.toMessage(1)),
      gate: move(() => this.circuit.toGate(1)), "to-source": () => this.turnOver(), "to-circuit": () => this.turnOver(),
      crash: () => this.controls.arm("crash"), cut: () => this.controls.arm("cut"),
      play: () => this.play(), force: () => this.forceOther(), theme: () => this.switchTheme(),
      unforce: () => this.force(this.run.live ? [] : this.branches[0].force, ""),
      reseed: () => this.controls.rerun({ seed: `${Math.floor(Math.random() * 1e6)}`, force: [] }),
    };
    for (const [name, action] of Object.entries(actions)) find(`#${name}`).addEventListener("click", action);
    const keys = new Map(Object.entries({
      ArrowRight: actions.next, ArrowLeft: actions.back, Home: actions.start, End: actions.end, " ": actions.play,
      PageDown: actions.next, PageUp: actions.back, // what a presenter's remote control sends
      g: actions.gate, G: move(() => this.circuit.toGate(-1)), c: () => this.run.circuit && this.turnOver(),
      m: actions.message, M: move(() => this.toMessage(-1)), f: actions.force, t: actions.theme,
      Escape: () => (this.controls.tool ? this.controls.arm(null) : this.enlarge(null)),
    }));
    document.addEventListener("keydown", (press) => {
      const isTyping = press.target.matches("select, form input") || (press.key === " " && press.target.matches("button"));
      if (isTyping || press.ctrlKey || press.metaKey || press.altKey || !keys.has(press.key)) return;
      press.preventDefault();
      keys.get(press.key)();
    });
    // A button that was clicked would otherwise keep the space bar for itself.
    document.addEventListener("click", (click) => click.detail && click.target.closest("button")?.blur());
    find("#scrub").addEventListener("input", ({ target }) => move(() => this.go(Number(target.value)))());
    find("#speed").addEventListener("change", ({ target }) => {
      target.blur();
      this.play(Boolean(this.player));
    });
    for (const section of document.querySelectorAll("section")) {
      const attributes = { class: "enlarge", title: "Enlarge this panel, or put it back (Esc)", onclick: () => this.enlarge(section) };
      section.querySelector("h2").append(html("button", attributes, "⤢"));
    }
    // A notebook's frame may get its size after this script has run, and then no resize event tells of it.
    new ResizeObserver(() => sizeOfPanels() !== this.laidOutFor && this.layOut()).observe(find("main"));
  }
}

const viewer = new Viewer(JSON.parse(find("#run").textContent));
