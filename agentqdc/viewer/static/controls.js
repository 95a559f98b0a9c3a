// Changing the run: the settings, and the user's files when they are saved. The server is sent values, never code.

const MILLISECONDS_PER_LOOK = 400;
const OPTION_NAMES = { scheme: "Scheme", qpus: "QPUs" };

const written = (value) => (value === null ? "none" : Array.isArray(value) ? value.join(", ") : typeof value === "object" ? "" : `${value}`);

/** A field is as wide as what it holds. */
function fit(input, least = 6) {
  input.style.width = `max(${least}rem, ${input.value.length + 2}ch)`;
}

class Controls {
  constructor(viewer) {
    this.viewer = viewer;
    /** What the user has changed, as of the run on show. */
    this.changes = { overrides: {}, parameters: {}, options: {}, faults: [] };
    this.requests = 0;
    for (const form of document.querySelectorAll("form")) {
      form.addEventListener("submit", (submission) => submission.preventDefault());
      form.addEventListener("keydown", ({ key, target }) => key === "Enter" && target.matches("input") && target.blur());
      form.addEventListener("change", ({ target }) => this.changed(target));
    }
  }

  /** Choose what the next click in the network breaks: "crash", "cut" or nothing. */
  arm(tool) {
    this.tool = tool === this.tool ? null : tool;
    document.body.dataset.tool = this.tool;
    for (const name of ["crash", "cut"]) find(`#${name}`).setAttribute("aria-pressed", name === this.tool);
  }

  /** Crash an agent, or part it from a peer, just after the moment shown. Then go to that event. */
  async breakDown(agent, peer = null) {
    const { viewer } = this;
    const [kind, step] = [this.tool, viewer.step];
    this.arm(null);
    viewer.play(false);
    await this.rerun({ faults: [...this.changes.faults, [agent, peer, step && viewer.run.time(step) + 1e-12]] });
    const place = viewer.run.events.findIndex((event, each) => each >= step && event.kind === kind && [agent, peer].includes(event.agent));
    if (place >= 0) viewer.go(place + 1);
  }

  changed(field) {
    if (field.matches("select")) field.blur();
    if (field.id === "setting") this.showSetting();
    else if (field.id === "seed") this.rerun({ seed: field.value, force: [] }, field);
    else this.set(field.dataset.part ?? "overrides", field.name, field.value, field);
  }

  /** With no value, go back to that of the start. */
  set(part, name, value, field) {
    const values = { ...(this.asked ?? this.changes)[part], [name]: value };
    if (value === undefined) delete values[name];
    if (part === "overrides") delete values[{ "link.fidelity": "link.state", "link.state": "link.fidelity" }[name]];
    // Forced outcomes and faults name agents, which another compilation may not have.
    this.rerun({ [part]: values, ...(part === "options" && { force: [], faults: [] }) }, field);
  }

  show(run) {
    for (const input of document.querySelectorAll("#settings input")) {
      const value = input.name === "seed" ? run.seed : (run.settings[input.name] ?? "");
      if (input !== document.activeElement) input.value = typeof value === "number" ? Number(value.toPrecision(6)) : value;
      input.placeholder = input.name in run.settings || input.name === "seed" ? "" : "varies";
      input.disabled = !run.live;
      fit(input);
    }
    // Heralding has errors of its own, so there the setting is not the fidelity of a pair.
    find("#pair span").textContent = run.heralded ? "Max. fidelity" : "Pair fidelity";
    find("#pair").title = run.heralded ? "link.fidelity. False clicks and distinguishable photons bring a heralded pair below it." : "";
    if (run.settings["link.state"]) find("#pair input").placeholder = "own state";
    find("#reseed").hidden = find("#controls").hidden = !run.live;
    find("#settings").title = run.live ? "" : "This is a recording. To change its settings, run: agentqdc view";
    if (!run.live) return;
    this.showParameters(run.controls);
    const chosen = find("#setting").value || "link.length";
    const keys = Object.keys(run.controls.meanings).filter((key) => key in run.settings || key === chosen);
    refill(find("#setting"), keys.sort().map((key) => html("option", { title: run.controls.meanings[key] }, key)));
    find("#setting").value = chosen;
    this.showSetting();
    const undo = (words, onclick) => html("button", { type: "button", title: "Undo this change", onclick }, `${words} ×`);
    refill(
      find("#changes"),
      Object.entries(this.changes.overrides).map(([key, value]) => undo(`${key} = ${value}`, () => this.set("overrides", key))),
      this.changes.faults.map(([agent, peer, time], place, all) => undo(
        `${peer === null ? `${agent} crashes` : `${agent}–${peer} is cut`} at ${formatTime(time)}`,
        () => this.rerun({ faults: all.toSpliced(place, 1) }),
      )),
    );
  }

  showParameters({ parameters, options, schemes }) {
    const field = (part, name, value) => {
      const choices = part === "options" && name === "scheme" ? schemes : ["True", "False"].includes(value) ? ["True", "False"] : null;
      const input = html(choices ? "select" : "input", { name, "data-part": part }, choices?.map((each) => html("option", {}, each)));
      input.value = value;
      if (!choices) fit(input, 3.5);
      return html("label", {}, part === "options" ? OPTION_NAMES[name] : name, input);
    };
    const focused = document.activeElement.closest("#parameters input");
    refill(find("#parameters"), Object.entries({ options, parameters }).map(([part, values]) =>
      Object.entries(values).map(([name, value]) => field(part, name, value))));
    [...find("#parameters").querySelectorAll("input")].find(({ name }) => name === focused?.name)?.focus();
  }

  showSetting() {
    const [{ settings, controls }, key, input] = [this.viewer.run, find("#setting").value, find("#value")];
    if (input !== document.activeElement) Object.assign(input, { name: key, value: written(settings[key] ?? null) });
    input.parentElement.title = `${controls.meanings[key]}. A plain number is in metres, seconds or per second.`;
    fit(input);
  }

  /** Run again whenever the user's files differ from those that were last tried. */
  async watchFiles() {
    for (let tried = this.viewer.run.stamp; tried; await new Promise((resume) => setTimeout(resume, MILLISECONDS_PER_LOOK))) {
      const stamp = await fetch("stamp").then((response) => response.json(), () => null);
      if (stamp === null) return this.fail("The viewer's server has stopped, so changes to the file are not followed.");
      if (stamp === tried) continue;
      tried = stamp;
      await this.rerun({}, null, true);
    }
  }

  fail(words) {
    this.viewer.error = words;
    this.viewer.draw();
  }

  async rerun(changes, field, isEdit = false) {
    const { viewer } = this;
    const request = { seed: viewer.run.seed, force: viewer.run.force, ...this.changes, ...this.asked, ...changes };
    const number = ++this.requests;
    this.asked = request;
    document.body.setAttribute("aria-busy", true);
    let [data, error] = [null, null];
    try {
      const headers = { "Content-Type": "application/json" };
      const response = await fetch("run", { method: "POST", headers, body: JSON.stringify(request) });
      if (response.ok) data = await response.json();
      else error = await response.text();
    } catch {
      error = "The viewer's server does not answer. Start it again with: agentqdc view";
    }
    if (number !== this.requests) return;
    this.asked = null;
    find("form .wrong")?.classList.remove("wrong");
    if (data) {
      const { seed, force, ...kept } = request;
      // An edit that makes the run fail is news at once, and not only at its end.
      [this.changes, this.fileError, viewer.error] = [kept, null, isEdit ? data.recording.failure : null];
      viewer.load(data);
    } else {
      if (isEdit) this.fileError = `${error}\nThe run on show is that of the last version that worked.`;
      field?.classList.add("wrong");
      this.fail(isEdit ? null : error);
    }
    document.body.setAttribute("aria-busy", false);
  }
}
