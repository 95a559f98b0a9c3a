// Following a run that goes on in other processes, and showing each of them.

const STATE_WORDS = { absent: "not heard yet", meeting: "waiting", running: "running", done: "done", failed: "stopped", stopped: "stopped", dead: "dead", refused: "refuses" };
const MILLISECONDS_PER_RETRY = 1000;

class Live {
  constructor(viewer) {
    this.viewer = viewer;
    this.news = { version: -1, processes: [] };
    this.button = html("button", { id: "follow", title: "Follow the newest event (L)", onclick: () => this.catchUp() });
    this.list = html("ul", { id: "processes" });
    find("#caption").after(html("div", { id: "live" }, this.button, this.list));
    document.addEventListener("keydown", (press) => {
      if (press.key === "l" && !press.ctrlKey && !press.metaKey && !press.altKey && !press.target.matches("input:not(#scrub), select")) this.catchUp();
    });
    // The position is written whenever the page draws a step.
    new MutationObserver(() => this.draw()).observe(find("#position"), { childList: true });
    this.shown = viewer.run;
    viewer.layOut();
    this.poll();
  }

  catchUp() {
    this.viewer.play(false);
    this.viewer.go(Infinity);
  }

  async poll() {
    while (!this.news.final) {
      const news = await fetch(`live?${this.news.version}`).then((response) => response.json()).catch(() => null);
      this.isCutOff = !news;
      if (news && news.version !== this.news.version) this.take(news);
      else this.draw();
      if (!news) await new Promise((resume) => setTimeout(resume, MILLISECONDS_PER_RETRY));
    }
    this.viewer.controls.watchFiles();
  }

  /** Whoever is at the newest event stays at the newest. Whoever has gone back stays where they are. */
  take({ run, ...news }) {
    const { viewer } = this;
    const follows = viewer.step === viewer.run.length || news.party !== this.news.party;
    const { events, failure, summary } = run.recording;
    const content = JSON.stringify([news.party, news.final, events.length, failure, summary]);
    this.news = news;
    if (content === this.content) return viewer.draw();
    [this.content, this.shown] = [content, null];
    if (follows) viewer.step = events.length;
    viewer.load(run);
    if (follows) viewer.go(Infinity);
    this.shown = viewer.run;
  }

  draw() {
    const { run, step } = this.viewer;
    const { processes, over, attached } = this.news;
    const isRerun = this.shown !== null && this.shown !== run;
    const behind = run.length - step;
    const [kind, words] = this.isCutOff ? ["dead", "Viewer stopped"] : over ? ["done", "Ended"] : behind ? ["behind", `Live +${behind}`]
      : processes.some(({ state }) => state === "running") ? ["running", "Live"] : ["absent", "Waiting"];
    Object.assign(this.button, { className: kind, textContent: words });
    const acting = run.event(step)?.agent;
    const cards = isRerun ? html("li", {}, "Changed, and run again in the viewer's own process.") : processes.map((each) => this.card(each, acting));
    const drawn = JSON.stringify([isRerun, processes, acting]);
    if (drawn !== this.drawn) refill(this.list, cards);
    this.drawn = drawn;
    this.list.classList.toggle("many", processes.length > 4);
    find("#timeline").classList.toggle("timeless", !run.time(run.length));
    if (!run.length) {
      const missing = processes.filter(({ state }) => ["absent", "dead"].includes(state)).map(({ agents }) => agents[0]);
      const refusing = processes.find(({ state }) => state === "refused");
      const sentence = refusing ? `Cannot listen to ${refusing.agents[0]}: ${refusing.remark}.`
        : attached && missing.length ? `Waiting for ${missing.join(", ")}. Start each with: agentqdc node` : "The processes are meeting.";
      Object.assign(find("#sentence"), { textContent: sentence, className: sentence.length > 80 ? "long" : "" });
    }
    if (!run.live) find("#settings").title = "The viewer only listens, so it cannot change this run.";
  }

  card({ agents, pid, host, state, remark, events }, acting) {
    const title = `${agents.join(", ")}: ${STATE_WORDS[state]}${remark && ` (${remark})`}${pid ? `, process ${pid} on ${host}, ${events} events` : ""}`;
    const name = agents.length > 3 ? `${agents.slice(0, 2).join(", ")} and ${agents.length - 2} more` : agents.join(", ");
    return html(
      "li",
      { class: `${state}${agents.includes(acting) ? " acting" : ""}`, title },
      html("b", {}, name),
      pid && html("span", { class: "pid" }, `pid ${pid}`),
      pid && html("span", { class: "host" }, `on ${host}`),
      html("span", { class: "state" }, STATE_WORDS[state]),
    );
  }
}

const live = new Live(viewer);
