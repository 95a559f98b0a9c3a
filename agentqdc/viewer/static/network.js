// The network: nodes with their qubits, entanglement, and messages in flight.

const MOST_DRAWN_MESSAGES = 60;
const GROUP_COLOURS = 3;

class NetworkPanel {
  constructor(viewer) {
    this.viewer = viewer;
    this.drawing = find("#network svg");
  }

  /** Size the boxes, and shrink the whole picture until no two of them touch. */
  reset(run) {
    const { width, height, visible } = room(this.drawing);
    if (!(this.visible = visible)) return;
    const seats = Math.max(1, ...[...run.seats.values()].map((taken) => taken.length));
    const roomy = (this.roomy = run.nodes.length <= 5 && seats <= 8);
    const longest = (names, size) => names.reduce((most, name) => Math.max(most, widthOf(name, size)), 0);
    const names = [...run.seats.values()].flat().map((qubit) => qubit.name);
    this.pitch = roomy ? clamp(longest(names, 11) + 5, 28, 48) : 15;
    this.type = roomy ? 16 : 12;
    this.rowHeight = roomy ? 36 : 15;
    const least = Math.max(!roomy ? 44 : run.qpus.length > 2 ? 64 : 92, Math.min(longest(run.qpus, this.type), 110) + 14);
    const sizeOf = (name) => {
      if (run.links.has(name)) return { w: 12, h: 12 };
      if (run.switches.has(name)) return run.switches.size(name, roomy, this.type);
      if (!run.qpus.includes(name)) return { w: Math.min(widthOf(name, this.type), 110) + 16, h: this.type + 12 };
      // A few QPUs look best alike; among many, each takes only the room that it needs.
      const count = roomy ? seats : (run.seats.get(name)?.length ?? 1);
      const rows = Math.ceil(count / (roomy ? 5 : Math.max(6, Math.ceil(Math.sqrt(2 * count)))));
      const columns = Math.ceil(count / rows);
      return { w: Math.max(least, columns * this.pitch + 10), h: (roomy ? 30 : 20) + rows * this.rowHeight, columns };
    };
    const sizes = new Map(run.agents.map((name) => [name, sizeOf(name)]));
    const outer = run.nodes.filter((name) => run.nodes.length < 3 || `${run.places.get(name)}` !== "0.5,0.5");
    const [w, h] = ["w", "h"].map((side) => outer.reduce((most, name) => Math.max(most, sizes.get(name)[side]), 0));
    const flat = new Set(run.nodes.map((name) => run.places.get(name)[1])).size === 1;
    for (this.scale = flat ? 1.25 : 1.1; ; this.scale *= 0.94) {
      [this.width, this.height] = [width / this.scale, height / this.scale];
      const [across, down] = [this.width - w - 12, this.height - h - (roomy ? 32 : 18)];
      this.boxes = new Map([...sizes].map(([name, size]) => {
        const [x, y] = run.places.get(name);
        const top = run.roster.controllers.includes(name) ? size.h : h;
        return [name, { x: 6 + w / 2 + x * across, y: 3 + top / 2 + y * down, ...size }];
      }));
      const nodes = run.nodes.map((name) => this.boxes.get(name));
      const clear = (box, place) => nodes.slice(0, place).every((other) => !overlap(box, other, roomy ? 46 : 16, roomy ? 22 : 12));
      if ((across > 0 && down > 0 && nodes.every(clear)) || this.scale < 0.05) break;
    }
    this.drawing.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
  }

  seatOf(run, qubit, step) {
    const box = this.boxes.get(qubit.owner);
    if (qubit.flight) {
      const [[from, to], part] = [this.between(this.boxes.get(qubit.flight.sender), box), run.photons.progress(qubit.flight, step)];
      return { x: from.x + (to.x - from.x) * part, y: from.y + (to.y - from.y) * part };
    }
    if (step < qubit.held) {
      const [from, to] = this.between(this.boxes.get(qubit.link), box);
      return { x: (from.x + 2 * to.x) / 3, y: (from.y + 2 * to.y) / 3 };
    }
    const columns = Math.min(box.columns, run.seats.get(qubit.owner).length);
    const offset = ((qubit.seat % columns) - (columns - 1) / 2) * this.pitch;
    return {
      offset,
      x: box.x + offset,
      y: box.y - box.h / 2 + (this.roomy ? 51 : 26) + Math.floor(qubit.seat / columns) * this.rowHeight,
    };
  }

  /** The ends of the straight way from one box's edge to another's. */
  between(first, second) {
    const edge = (box, towards) => {
      const [dx, dy] = [towards.x - box.x, towards.y - box.y];
      const part = Math.min(box.w / 2 / Math.abs(dx), box.h / 2 / Math.abs(dy), 1);
      return { x: box.x + dx * part, y: box.y + dy * part };
    };
    return [edge(first, second), edge(second, first)];
  }

  draw(run, step, groups, chosen) {
    if (!this.visible) return;
    const acting = run.event(step)?.agent;
    const colours = groupColours(groups);
    const qubits = [...run.qubits.at(step), ...run.photons.at(step)];
    const flights = run.flights.at(step).filter((message) => !run.photons.carries(message)).slice(-MOST_DRAWN_MESSAGES).reverse();
    const unread = Map.groupBy(run.unread.at(step), (message) => message.receiver);
    this.taken = run.nodes.map((name) => this.boxes.get(name));
    this.hasBonds = groups.length > 0;
    if (this.roomy) {
      const halves = qubits.filter(({ held }) => step < held).map((qubit) => ({ ...this.seatOf(run, qubit, step), w: 10, h: 10 }));
      this.taken.push(...halves, ...[...run.links.keys()].map((name) => ({ ...this.boxes.get(name), w: 18, h: 18 })));
    }
    for (const link of this.roomy ? run.photons.lost.keys() : []) this.taken.push({ x: this.boxes.get(link).x, y: this.boxes.get(link).y + 21, w: 44, h: 13 });
    const envelopes = flights.map((message) => this.envelope(run, step, message));
    const dense = run.links.size > 2 * run.qpus.length;
    const isDown = (link) => run.isCut(run.links.get(link), step) || run.hasCrashed(link, step);
    const way = (from, to, kind) => {
      const [a, b] = this.between(this.boxes.get(from), this.boxes.get(to));
      return line(a.x, a.y, b.x, b.y, kind);
    };
    refill(
      this.drawing,
      [...run.links].map(([name, ends]) => [
        way(...ends, `link rule${dense ? "" : " thick"}${isDown(name) ? " cut" : ""}`),
        filled(way(...ends, "way"), { onclick: () => this.viewer.controls.tool === "cut" && this.clicked(name) }, []),
      ]),
      run.switches.fibres.map((ends) => [
        way(...ends, `link fibre rule${this.roomy ? " thick" : ""}${run.isCut(ends, step) ? " cut" : ""}`),
        filled(way(...ends, "way"), { onclick: () => this.viewer.controls.tool === "cut" && this.viewer.controls.breakDown(...ends) }, []),
      ]),
      flights.map((message) => way(message.sender, message.receiver, "stroke dashed soft faint")),
      [...run.links.keys()].filter((name) => !dense || name === acting).map((name) => this.source(name, name === acting)),
      [...run.links.keys()].filter(isDown).map((name) => cross(this.boxes.get(name), this.roomy ? 9 : 5)),
      run.nodes.map((name) => this.box(name, name === acting, run.hasCrashed(name, step))),
      groups.map((group) => this.bonds(run, step, group, colours.get(group.qubits[0]))),
      run.nodes.map((name) => this.name(name, name === acting, unread.get(name)?.length)),
      run.nodes.map((name) => run.switches.has(name) && run.switches.contents(name, this.boxes.get(name), step, this.roomy)),
      qubits.map((qubit) => this.qubit(run, step, qubit, colours.get(qubit) ?? "soft", chosen.includes(qubit))),
      [...run.photons.lost.keys()].map((link) => run.photons.losses(link, this.boxes.get(link), step, this.roomy)),
      envelopes.map(({ shape }) => shape),
      envelopes.slice(0, this.roomy ? 4 : 1).map(({ spot, words }) => spot && this.note(spot, words, "strong")),
      this.roomy && this.scale > 0.75 && run.nodes.map((name) => {
        const { waiting, words } = run.status(name, step);
        return waiting && !run.switches.has(name) && this.note(this.boxes.get(name), words, "soft");
      }),
    );
    const unsure = groups.some((group) => !group.sure);
    refill(find("#network-key"), html("b", { class: "quantum" }, "●—● "), "entangled", unsure ? " (dashed: too large to test)"
      : run.sentQubits.length > 0 && [html("b", { class: "observer" }, "  ● "), "in flight"]);
  }

  clicked(name) {
    const { controls, run } = this.viewer;
    if (controls.tool === "crash") controls.breakDown(name);
    else if (!controls.tool) this.viewer.showAgent(name);
    else if (run.links.has(name)) controls.breakDown(...run.links.get(name));
  }

  source(name, acting) {
    const { x, y } = this.boxes.get(name);
    const r = (this.roomy ? 9 : 4.5) + 2 * acting;
    const points = `${x - r},${y} ${x},${y - r} ${x + r},${y} ${x},${y + r}`;
    const onclick = () => this.clicked(name);
    return svg("polygon", { points, class: `clickable ${acting ? "card acting" : "hollow soft"}`, onclick }, tip(name));
  }

  box(name, acting, crashed) {
    const { x, y, w, h } = this.boxes.get(name);
    const card = rect(x - w / 2, y - h / 2, w, h, `node card clickable${crashed ? " crashed" : acting ? " acting" : ""}`, this.roomy ? 9 : 5);
    filled(card, { onclick: () => this.clicked(name) }, [tip(crashed ? `${name} has crashed` : name)]);
    return [card, crashed && cross({ x, y: y + h / 5 }, h / 7)];
  }

  name(name, acting, unread) {
    const { x, y, w, h } = this.boxes.get(name);
    const [right, top] = [x + w / 2 - 1, y - h / 2 + 3];
    return [
      label(x, y - h / 2 + this.type / 2 + 5.5, clipped(name, w - 8, this.type), `name strong${acting ? " acting" : ""}`, this.type),
      unread && svg("g", { class: "unread" }, tip(`${unread} unread`), circle(right, top, 6, "hollow"), label(right, top, unread > 9 ? "+" : `${unread}`, "strong", 9)),
    ];
  }

  bonds(run, step, group, colour) {
    const seats = group.qubits.map((qubit) => this.seatOf(run, qubit, step));
    // The shortest tree through the group draws the fewest lines across the picture.
    const [joined, arcs] = [seats.splice(0, 1), []];
    const gap = ([a, b]) => Math.hypot(a.x - b.x, a.y - b.y);
    const nearest = new Map(seats.map((seat) => [seat, [joined[0], seat]]));
    while (nearest.size) {
      const [a, b] = [...nearest.values()].reduce((best, pair) => (gap(pair) < gap(best) ? pair : best));
      nearest.delete(b);
      for (const [seat, pair] of nearest) if (gap([b, seat]) < gap(pair)) nearest.set(seat, [b, seat]);
      const sag = Math.min(0.45 * gap([a, b]), this.roomy ? 62 : 24, 2 * (this.height - Math.max(a.y, b.y)) - 8);
      // An upright arc bends away from the name of the lower QPU.
      const [middle, away] = [(a.x + b.x) / 2, Math.sign((a.y > b.y ? a : b).offset || this.width / 2 - a.x)];
      const sideways = Math.abs(a.x - b.x) < Math.abs(a.y - b.y) ? clamp(2 * sag * away, 4 - 2 * middle, 2 * (this.width - middle) - 4) : 0;
      arcs.push(`M${a.x} ${a.y}Q${middle + sideways} ${(a.y + b.y) / 2 + (sideways ? 0 : sag)} ${b.x} ${b.y}`);
    }
    const names = group.qubits.map((qubit) => qubit.label ?? "half of a pair").join(", ");
    const kind = `bond stroke ${colour} ${group.sure ? "thick" : "dashed"}`;
    return svg("path", { d: arcs.join(""), class: kind }, tip(`${group.sure ? "Entangled" : "Have interacted"}: ${names}`));
  }

  qubit(run, step, qubit, colour, chosen) {
    const { x, y } = this.seatOf(run, qubit, step);
    const r = this.roomy ? 7.5 : 4.3;
    if (qubit.flight) {
      const words = `${qubit.flight.sender}.${qubit.flight.name}, on its way to ${qubit.owner}`;
      return svg("g", { class: `photon ${colour === "soft" ? "observer" : colour}` }, tip(words), circle(x, y, 0.65 * r, "solid"));
    }
    if (step < qubit.held) return svg("g", { class: colour }, tip(`Half of a pair, for ${qubit.owner}`), circle(x, y, 0.7 * r, "hollow"));
    return svg(
      "g",
      { class: "qubit clickable", onclick: () => (this.viewer.controls.tool ? this.clicked(qubit.owner) : this.viewer.toggleQubit(qubit)) },
      tip(qubit.label),
      circle(x, y, r, `solid ${colour}`),
      chosen && circle(x, y, r + (this.roomy ? 3 : 2), "chosen"),
      this.roomy && label(x, y - 18, clipped(qubit.name, this.pitch - 2, 11), "", 11),
    );
  }

  envelope(run, step, message) {
    const [from, to] = this.between(this.boxes.get(message.sender), this.boxes.get(message.receiver));
    const [sent, arrival] = [run.time(message.sent), run.event(message.sent).details.arrival];
    const progress = arrival > sent ? clamp((run.time(step) - sent) / (arrival - sent), 0.25, 0.75) : 0.5;
    const [w, h] = this.roomy ? [18, 12] : [11, 8];
    const spots = [0, -h - 4, h + 4].flatMap((lift) => [progress, 0.5, 0.3, 0.7, 0.12, 0.88].map((part) =>
      ({ x: from.x + (to.x - from.x) * part, y: from.y + (to.y - from.y) * part + lift, w, h })));
    const spot = this.claim(spots);
    const words = `${message.text}${message.lost ? " (lost)" : ""}`;
    const { x, y } = spot ?? spots[0];
    const shape = svg(
      "g",
      { class: `flight ${message.lost ? "bad" : run.links.has(message.sender) ? "quantum" : ""}` },
      tip(`${message.sender} to ${message.receiver}: ${words}`),
      rect(x - w / 2, y - h / 2, w, h, "hollow", 1.5),
      svg("path", { d: `M${x - w / 2} ${y - h / 2}L${x} ${y + h / 8}L${x + w / 2} ${y - h / 2}`, class: "stroke" }),
    );
    return { shape, spot, words: `${words} → ${message.receiver}` };
  }

  /** Words near a box, where they cover nothing; none if there is no such place. */
  note(box, words, kind) {
    const widths = [Math.min(this.width / 2 - 8, 220), Math.max(box.w + 24, 90)];
    for (const lines of widths.map((width) => wrapped(words, width, 2, 11))) {
      const [w, h] = [Math.max(...lines.map((each) => widthOf(each, 11))) + 4, 13 * lines.length];
      const x = clamp(box.x, w / 2, this.width - w / 2);
      const beside = box.y < 30 ? [1, -1].map((side) => ({ x: box.x + (side * (box.w + w + 10)) / 2, y: Math.max(box.y, h / 2), w, h })) : [];
      const stacked = (gaps) => gaps.map((gap) => ({ x, y: box.y + (Math.sign(gap) * (box.h + h)) / 2 + gap, w, h }));
      // Bonds hang below the boxes.
      const [above, below] = [this.roomy ? [-17, -31, -45] : [], this.hasBonds ? [] : [3, 17]];
      const spot = this.claim([...stacked([-3]), ...beside, ...stacked([...below.slice(0, 1), ...above, ...below])]);
      if (spot) return lines.map((each, row) => label(spot.x, spot.y - h / 2 + 13 * row + 6.5, each, `halo ${kind}`, 11));
    }
    return null;
  }

  claim(spots) {
    const inside = ({ x, y, w, h }) => x >= w / 2 && x <= this.width - w / 2 && y >= h / 2 && y <= this.height - h / 2;
    const spot = spots.find((each) => inside(each) && this.taken.every((other) => !overlap(each, other)));
    if (spot) this.taken.push(spot);
    return spot;
  }
}

/** Each qubit's colour. Groups that meet at a QPU differ, as far as the colours go, so that they do not look like one. */
function groupColours(groups) {
  const [colours, used] = [new Map(), new Map()];
  groups.forEach(({ qubits }, place) => {
    const choices = range(GROUP_COLOURS).map((turn) => (place + turn) % GROUP_COLOURS);
    const colour = choices.find((each) => qubits.every(({ owner }) => !used.get(owner)?.has(each))) ?? choices[0];
    for (const qubit of qubits) {
      colours.set(qubit, `group${colour}`);
      entry(used, qubit.owner, () => new Set()).add(colour);
    }
  });
  return colours;
}

const cross = ({ x, y }, r) =>
  svg("path", { d: `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`, class: "cross stroke thick bad", "pointer-events": "none" });

const overlap = (a, b, across = 0, down = 0) =>
  Math.abs(a.x - b.x) < (a.w + b.w) / 2 + across && Math.abs(a.y - b.y) < (a.h + b.h) / 2 + down;
