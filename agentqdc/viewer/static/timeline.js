// What each QPU does, to scale. A long run is shown a page at a time.

const pageLimit = (run) => clamp(40 * run.qpus.length, 200, 2000);

class TimelinePanel {
  constructor(viewer) {
    this.drawing = find("#timeline svg");
    this.drawing.addEventListener("click", (click) => {
      const { x } = new DOMPoint(click.clientX, click.clientY).matrixTransform(this.drawing.getScreenCTM().inverse());
      const steps = range(this.last - this.first + 1).map((place) => this.first + place);
      const miss = (step) => Math.abs(this.x(viewer.run.time(step)) - x);
      viewer.go(steps.reduce((best, step) => (miss(step) <= miss(best) ? step : best)));
    });
  }

  reset(run) {
    Object.assign(this, room(this.drawing));
    this.pageLength = Math.ceil(run.length / Math.ceil(run.length / pageLimit(run))) || 1;
    this.first = null;
  }

  draw(run, step) {
    if (!this.visible) return;
    const first = Math.floor(Math.max(step - 1, 0) / this.pageLength) * this.pageLength;
    if (first !== this.first) this.drawPage(run, first);
    const x = this.x(run.time(step));
    filled(this.veil, { x: x + 1, width: Math.max(this.width - x, 0) }, []);
    filled(this.cursor, { x1: x, x2: x }, []);
  }

  drawPage(run, first) {
    [this.first, this.last] = [first, Math.min(first + this.pageLength, run.length)];
    const [from, to, bottom] = [run.time(first), run.time(this.last), this.height - 14];
    const pitch = Math.min(bottom / run.qpus.length, 34);
    const type = clamp(pitch - 0.5, 9, 12);
    const left = Math.min(Math.max(20, ...run.qpus.slice(0, 200).map((name) => widthOf(name, type))), 80) + 8;
    const x = (this.x = (time) => left + clamp((time - from) / (to - from || 1), 0, 1) * (this.width - left - 5));
    const ys = new Map(run.qpus.map((name, place) => [name, (place + 0.5) * pitch]));
    const [begun, ended] = [first, this.last].map((step) => countWhile(run.waits.items, (wait) => wait.began <= step));
    const waits = [...run.waits.at(first), ...run.waits.items.slice(begun, ended)].filter((wait) => ys.has(wait.agent));
    const [labelled, half] = [new Map(), Math.min(pitch * 0.42, 11)];
    const events = run.events.slice(first, this.last).filter((event) => ys.has(event.agent));
    const pairs = events.filter(({ kind }) => kind === "pair").map(({ agent, time, text }) =>
      filled(circle(x(time), ys.get(agent), Math.min(half, 3.5), "solid quantum"), {}, [tip(text)]));
    const bars = events.map((event) => {
      const [y, end, { start, gate, outcome }] = [ys.get(event.agent), x(event.time), event.details];
      if (start === undefined) return null;
      const words = gate ?? (event.kind === "measure" ? `measure${outcome === undefined ? "" : `: ${outcome}`}` : event.kind);
      const fits = half > 5 && x(start) >= (labelled.get(event.agent) ?? 0) && widthOf(words, 11) + 5 < end - x(start);
      if (fits) labelled.set(event.agent, end);
      const bar = rect(x(start), y - half, Math.max(end - x(start), 1), 2 * half, `bar ${event.kind === "measure" ? "group1" : "observer"}`, 2);
      return svg("g", {}, tip(event.text), bar, fits && label((x(start) + end) / 2, y, words, "", 11));
    });
    const ticks = range(this.width > 500 ? 5 : 3).map((place, _, all) => {
      const time = from + ((to - from) * place) / (all.length - 1);
      const digits = clamp(3 + Math.floor(Math.log10(to / (to - from)) || 0), 3, 8);
      return label(x(time), this.height - 6, formatTime(time, digits), `soft ${!place ? "left" : place === all.length - 1 ? "right" : ""}`, 11);
    });
    refill(
      this.drawing,
      [...ys].map(([name, y], place) => [
        place % Math.ceil(9.5 / pitch) === 0 && label(left - 6, Math.max(y, 5), clipped(name, left - 7, type), "right", type),
        line(left, y, this.width - 5, y, "rule faint"),
      ]),
      waits.map((wait) => {
        const [y, end] = [ys.get(wait.agent), Math.min(run.time(Math.min(wait.ended, this.last)), run.event(wait.began).details.until ?? to)];
        return filled(line(x(run.time(wait.began)), y, x(end), y, "stroke dashed soft"), {}, [tip(`${wait.agent} ${wait.what}`)]);
      }),
      bars,
      pairs,
      (this.veil = rect(0, 0, 0, bottom, "veil")),
      (this.cursor = line(0, 0, 0, bottom, "cursor")),
      ticks,
    );
    const key = [["observer", "■", "gate"], ["group1", "■", "measure"], ["quantum", "●", "pair"], ["soft", "--", "wait"]];
    refill(find("#timeline-key"), key.map(([kind, sign, words]) => [html("b", { class: kind }, ` ${sign} `), `${words}\u2002`]));
  }
}
