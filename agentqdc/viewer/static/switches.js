// Switches: which pairs have their analysers, and which wait.

const MOST_SWITCH_ROWS = 5;

class Switches {
  constructor(run) {
    this.analysers = new Map(Object.entries(run.roster.switches ?? {}));
    this.fibres = run.roster.fibres ?? [];
    /** By switch: the pairs that are served and those that wait, from each step at which they change. */
    this.changes = new Map([...this.analysers.keys()].map((name) => [name, [{ step: 0, served: [], waiting: [] }]]));
    run.events.forEach(({ agent, kind, details }, place) => {
      if (!this.has(agent) || !details.stock || !Array.isArray(details.ends)) return;
      const { served, waiting } = this.changes.get(agent).at(-1);
      const request = { stock: details.stock, unit: details.unit, words: details.ends.join("–") };
      const leaves = waiting.findIndex(({ stock, words }) => stock === request.stock && words === request.words);
      const others = served.filter(({ unit }) => unit !== request.unit);
      this.changes.get(agent).push({
        step: place + 1,
        served: request.stock !== "analysers" ? served : kind === "reserve" ? [...others, request] : kind === "release" ? others : served,
        waiting: kind === "queue" ? [...waiting, request] : kind === "release" || leaves < 0 ? waiting : waiting.toSpliced(leaves, 1),
      });
    });
  }

  has(name) {
    return this.analysers.has(name);
  }

  at(name, step) {
    const changes = this.changes.get(name);
    return changes[countWhile(changes, (change) => change.step <= step) - 1];
  }

  /** Among few nodes a switch has a row for each request; among many, a count of them. */
  size(name, roomy, type) {
    if (!roomy) return { w: Math.max(Math.min(widthOf(name, type), 110) + 12, 54), h: 34 };
    const changes = this.changes.get(name);
    const rows = changes.reduce((most, { served, waiting }) => Math.max(most, served.length + waiting.length), 1);
    return { w: 124, h: 32 + 14 * Math.min(rows, MOST_SWITCH_ROWS) };
  }

  contents(name, { x, y, w, h }, step, roomy) {
    const { served, waiting } = this.at(name, step);
    const summary = `${served.length} of ${this.analysers.get(name)} analysers in use, ${waiting.length} waiting`;
    const group = (...parts) => svg("g", { class: "queue", "pointer-events": "none" }, tip(summary), parts);
    if (!roomy) return group(label(x, y + 9, `● ${served.length}  ○ ${waiting.length}`, served.length + waiting.length ? "quantum" : "soft", 11));
    const rows = [...served.map(({ words }) => [`● ${words}`, "served quantum strong"]), ...waiting.map(({ words }, place) => [`${place + 1}. ${words}`, "waiting"])];
    if (rows.length > MOST_SWITCH_ROWS) rows.splice(MOST_SWITCH_ROWS - 1, Infinity, [`and ${rows.length - MOST_SWITCH_ROWS + 1} more`, "soft"]);
    if (!rows.length) return group(label(x, y + 8, "idle", "soft", 12));
    return group(rows.map(([words, kind], row) => label(x - w / 2 + 9, y - h / 2 + 34 + 14 * row, clipped(words, w - 14), `left ${kind}`)));
  }
}
