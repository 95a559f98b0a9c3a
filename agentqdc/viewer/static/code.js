// Agents' protocols, with the current line marked, what each waits for, and its mailbox.

const PYTHON = /("""[^]*?"""|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')|(#.*)|\b(async|await|def|return|if|elif|else|for|while|with|as|in|try|except|finally|import|from|class|match|case|break|continue|raise|yield|not|and|or|is|None|True|False)\b/g;

function sourceLines(text) {
  const lines = [html("li")];
  const add = (piece, kind) => piece.split("\n").forEach((part, place) => {
    if (place) lines.push(html("li"));
    if (part) lines.at(-1).append(kind ? html("span", { class: kind }, part) : part);
  });
  let done = 0;
  for (const match of text.matchAll(PYTHON)) {
    add(text.slice(done, match.index));
    add(match[0], match[1] ? "string" : match[2] ? "soft" : "keyword");
    done = match.index + match[0].length;
  }
  add(text.slice(done).trimEnd());
  return lines;
}

class AgentCard {
  constructor(viewer, run) {
    this.viewer = viewer;
    /** The agent that the user has chosen, in place of following the run. */
    this.pinned = null;
    this.depth = null;
    const onchange = () => {
      this.pinned = this.choice.value || null;
      this.choice.blur();
      viewer.draw();
    };
    const options = run.agents.map((name) => html("option", { value: name }, name));
    this.choice = html("select", { "aria-label": "Agent", onchange }, html("option", { value: "" }, "(whoever acts)"), options);
    this.status = html("span", { class: "status" });
    this.frames = html("div", { class: "frames" });
    this.source = html("ol", { class: "source" });
    this.mailbox = html("span", { class: "mailbox" });
    const parts = [html("div", {}, this.choice, this.status), this.frames, this.source, html("div", {}, this.mailbox)];
    this.element = html("div", { class: "agent" }, parts);
  }

  draw(run, step, agent) {
    if (agent !== this.agent) [this.agent, this.choice.value, this.depth] = [agent, agent, null];
    this.element.classList.toggle("acting", run.event(step)?.agent === agent);
    this.status.textContent = this.status.title = run.status(agent, step).words;
    const letters = run.unread.at(step).filter((message) => message.receiver === agent);
    const listed = letters.slice(0, 20).map((message) => `${message.text} from ${message.sender}`).join("; ");
    this.mailbox.textContent = this.mailbox.title = letters.length ? `Mailbox (${letters.length}): ${listed}` : "Mailbox: empty";

    const steps = run.codeStepsOf.get(agent);
    const latest = run.latest(steps, step);
    const frames = run.event(latest || steps?.[0])?.source ?? [];
    const own = run.ownFrame(frames);
    const usual = own < 0 ? frames.length - 1 : own;
    const depth = Math.min(this.depth ?? usual, frames.length - 1);
    refill(this.frames, frames.map(([file, number], place) => {
      const onclick = () => {
        this.depth = place === usual ? null : place === frames.length - 1 ? Infinity : place;
        this.viewer.draw();
      };
      // A user's file may have the name of one of the library's.
      const name = file.startsWith(run.library) ? `library/${file.split("/").at(-1)}` : file;
      const words = [usual, depth].includes(place) || (depth === usual && place === frames.length - 1) ? `${name}:${number}` : "•";
      return [place && "›", html("button", { class: words === "•" ? "dot" : "", "aria-pressed": place === depth, title: `${file}:${number}`, onclick }, words)];
    }));
    const [file, number] = frames[depth] ?? [null, 0];
    if (file !== this.file) refill(this.source, file === null ? [] : sourceLines(run.sources[file] || "# The source is not available."));
    this.file = file;
    this.mark(this.source.children[number - 1], latest > 0);
  }

  mark(current, reached) {
    this.current?.classList.remove("current");
    if (!(this.current = current)) return;
    current.classList.toggle("current", reached);
    const [view, offset] = [this.source.clientHeight, current.offsetTop - this.source.scrollTop];
    if (offset < 0.1 * view || offset + current.offsetHeight > 0.92 * view) this.source.scrollTop = current.offsetTop - 0.25 * view;
  }
}

class CodePanel {
  constructor(viewer) {
    this.viewer = viewer;
    this.cards = [];
  }

  reset(run) {
    const withCode = run.agents.filter((name) => run.codeStepsOf.has(name));
    this.candidates = withCode.length ? withCode : run.agents;
    const isTall = !find("main.crowded") || find("#code.enlarged");
    const old = this.cards;
    this.cards = range(Math.min(isTall ? 2 : 1, this.candidates.length)).map(() => new AgentCard(this.viewer, run));
    this.cards.forEach((card, place) => (card.pinned = old[place]?.pinned ?? null));
    refill(find("#agents"), this.cards.map((card) => card.element));
  }

  pin(agent) {
    const card = this.cards.find((each) => each.agent === agent) ?? this.cards.at(-1);
    card.pinned = card.pinned === agent ? null : agent;
  }

  draw(run, step) {
    const pinned = this.cards.map((card) => card.pinned);
    const recent = without(this.candidates, pinned)
      .map((name, place) => ({ name, place, last: run.latest(run.stepsOf.get(name), step) }))
      .sort((a, b) => b.last - a.last)
      .slice(0, pinned.filter((name) => name === null).length)
      .sort((a, b) => a.place - b.place);
    for (const card of this.cards) card.draw(run, step, card.pinned ?? recent.shift()?.name ?? this.candidates[0]);
  }
}
