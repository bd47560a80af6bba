// Plays the frames of bilevel_core/plots/replay.py with no help from a server. It follows chart.js.
const RATES = [2, 5, 10, 30]; // frames a second
const PLAY_SECONDS = 10; // the rate at first is the slowest that plays all frames in this time
const SETTLE_MS = 200; // after a move, until the charts replace their stills and answer the pointer
const ASK_AGAIN_MS = 4000; // a request for frames is lost if another rerun overtakes it

async function inflated(packed) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
}

// Gives `parent` that many children.
function children(parent, count, create) {
  while (parent.children.length > count) parent.lastChild.remove();
  while (parent.children.length < count) create();
  return parent.children;
}

class Player {
  frames = new Map(); // step: {text, bytes}
  panels = new Map();
  chosen = null; // the viewer's step; null follows the outline's rest
  pick = null;

  constructor(parent, name) {
    this.home = make("div", "chart-home", parent);
    const root = (this.root = make("div", "replay", this.home, { tabIndex: -1 }));
    root.onkeydown = (event) => this.press(event);
    root.dataset.replay = name;
    root.player = this;
    const bar = make("div", "replay-bar", root);
    this.button = make("button", "replay-play", bar, { onclick: () => this.toggle() });
    this.place = make("b", "replay-place", bar);
    const track = make("div", "replay-track", bar);
    this.slider = make("input", "", track, { type: "range", min: 0 });
    this.slider.oninput = () => this.seek(this.steps[this.slider.value]);
    this.marks = make("div", "replay-marks", track);
    this.moment = make("span", "replay-moment", bar);
    this.picker = make("select", "", bar, { ariaLabel: "Pick", hidden: true });
    this.picker.onchange = () => this.choose(Number(this.picker.value));
    this.rate = make("select", "", bar, { ariaLabel: "Frames a second" });
    this.rate.append(...RATES.map((rate) => new Option(`${rate} / s`, rate)));
    this.rate.onchange = () => (this.rateChosen = true);
    const fill = { innerHTML: `<svg viewBox="0 0 24 24"><path d="${FULL_SCREEN_ICON.path}"/></svg>`, title: "Fill the screen", ariaLabel: "Fill the screen" };
    make("button", "replay-fill", bar, { ...fill, onclick: () => toggleFullScreen(root) });
    this.stage = make("div", "replay-stage", root, { onpointerdown: () => this.playing && this.toggle() });
  }

  get step() {
    return this.chosen ?? this.outline.rest;
  }

  // Frames of the same edition add up. Another run starts at rest again.
  async load(outline) {
    if (outline.run !== this.outline?.run) this.chosen = this.pick = this.playing = null;
    if (outline.edition !== this.outline?.edition) Object.assign(this, { frames: new Map(), seconds: 0 });
    this.seconds += outline.seconds;
    const { frames } = this;
    this.outline = outline;
    this.steps = outline.steps.toSorted((a, b) => a - b);
    if (!this.steps.includes(this.step)) this.chosen = this.nearest(this.steps);
    for (const step of frames.keys()) if (!this.steps.includes(step)) frames.delete(step);
    for (const [step, packed] of outline.frames) {
      frames.set(step, { text: await inflated(packed), bytes: packed.length });
    }
    if (outline !== this.outline) return;

    const bytes = [...frames.values()].reduce((sum, frame) => sum + frame.bytes, 0);
    this.full = bytes >= outline.mostBytes || this.seconds >= outline.mostSeconds || !this.request;
    if (this.full) this.steps = this.steps.filter((step) => frames.has(step));
    if (!this.steps.includes(this.step)) this.chosen = this.nearest(this.steps);
    if (!this.rateChosen) this.rate.value = RATES.find((rate) => this.steps.length / rate <= PLAY_SECONDS) ?? 30;
    this.mark();
    this.ask();
    await this.draw();
    this.prepare();
  }

  nearest(steps) {
    return steps.reduce((best, step) => (Math.abs(step - this.step) < Math.abs(best - this.step) ? step : best));
  }

  // While the run is busy, only for the frame that is looked at.
  ask() {
    clearTimeout(this.asking);
    const wanted = new Set([this.step, ...(this.outline.busy || this.full ? [] : this.outline.steps)]);
    const missing = [...wanted].filter((step) => !this.frames.has(step));
    this.root.ariaBusy = this.outline.busy || missing.length > 0;
    this.asking = missing.length && setTimeout(() => this.ask(), ASK_AGAIN_MS);
    if (missing.length) this.request(missing);
  }

  // Makes every frame's stills while the browser has nothing else to do.
  async prepare() {
    this.unprepared = true;
    this.root.style.setProperty("--ready", "0%");
    if (this.preparing) return;
    this.preparing = true;
    const idle = () => new Promise((resolve) => (window.requestIdleCallback ?? setTimeout)(resolve));
    while (this.unprepared) {
      this.unprepared = false;
      await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
      if (this.root.ariaBusy === "true") continue;
      const frames = [...this.frames.keys()].sort((a, b) => a - b).map((step) => this.frame(step, null).rows.flat());
      for (const { name, words } of frames.flat()) this.panels.get(name)?.reserve(words);
      for (const [index, panels] of frames.entries()) {
        if (this.unprepared) break;
        for (const { name, figure } of panels) {
          const text = JSON.stringify(figure);
          if (!figure || isSolid(figure) || !this.panels.get(name)?.chart?.lacksStill(text)) continue;
          do await idle();
          while (this.moving);
          await this.panels.get(name)?.chart?.makeStill(text);
        }
        if (!this.unprepared) this.root.style.setProperty("--ready", `${100 * ((index + 1) / frames.length)}%`);
      }
    }
    this.panels.forEach((panel) => panel.chart?.removeEasel());
    this.preparing = false;
  }

  mark() {
    const { label, moments } = this.outline;
    this.moments = this.steps.filter((step) => step in moments);
    const marks = children(this.marks, this.moments.length, () => make("button", "", this.marks));
    this.moments.forEach((step, index) => {
      const title = `${label} ${step}: ${moments[step]}`;
      Object.assign(marks[index], { title, ariaLabel: title, onclick: () => this.seek(step) });
      marks[index].style.left = `${(100 * this.steps.indexOf(step)) / (this.steps.length - 1 || 1)}%`;
    });
  }

  seek(step) {
    this.playing = null;
    return this.go(step);
  }

  go(step) {
    // At the end of a run that goes on, follow it again.
    this.chosen = !this.outline.finished && step === this.steps.at(-1) ? null : step;
    this.pick = null;
    if (!this.frames.has(step) && !this.asking) this.ask();
    clearTimeout(this.moving);
    this.moving = setTimeout(() => this.playing || ((this.moving = null), this.draw()), SETTLE_MS);
    return this.draw();
  }

  press(event) {
    const actions = {
      " ": () => this.toggle(),
      ArrowLeft: () => this.move(-1),
      ArrowRight: () => this.move(1),
      Home: () => this.seek(this.steps[0]),
      End: () => this.seek(this.steps.at(-1)),
      m: () => this.nextMoment(),
    };
    const own = event.target.matches(event.key === " " ? "select, button" : "select");
    if (own || event.ctrlKey || event.metaKey || event.altKey || !actions[event.key]) return;
    event.preventDefault();
    actions[event.key]();
  }

  nextMoment() {
    this.seek(this.moments.find((step) => step > this.step) ?? this.moments[0] ?? this.step);
  }

  move(by) {
    this.seek(this.steps[this.steps.indexOf(this.step) + by] ?? this.step);
  }

  choose(pick) {
    Object.assign(this, { pick, chosen: this.step, playing: null, moving: null });
    this.onPick?.({ step: this.step, pick });
    this.draw();
  }

  // Plays on from the viewer's step, or else from the start. No frame is skipped.
  async toggle() {
    if (this.playing) return this.seek(this.step);
    const playing = (this.playing = {});
    let next = this.chosen === null || this.step === this.steps.at(-1) ? this.steps[0] : this.step;
    const awaited = (step) => this.steps.includes(step) && !this.frames.has(step);
    let due = performance.now();
    while (this.playing === playing && next !== undefined) {
      await this.go(next);
      due = Math.max(due + 1000 / this.rate.value, performance.now());
      do await new Promise(requestAnimationFrame);
      while (this.playing === playing && (performance.now() < due - 8 || awaited(next)));
      next = this.steps.find((step) => step > next);
    }
    if (this.playing === playing) this.seek(this.step);
  }

  // A drag can outrun the drawing, and then only its latest step is drawn.
  draw() {
    const { label } = this.outline;
    this.button.textContent = this.playing ? "Hold" : "Play";
    this.button.disabled = this.slider.disabled = this.steps.length < 2;
    Object.assign(this.slider, { max: this.steps.length - 1, ariaLabel: label, ariaValueText: this.outline.names[this.step] ?? this.step });
    this.slider.value = this.steps.indexOf(this.step);
    this.outdated = true;
    return (this.drawing ??= this.catchUp());
  }

  async catchUp() {
    try {
      await plotlyLoaded;
      while (this.outdated && this.frames.has(this.step)) {
        this.outdated = false;
        const { step } = this;
        const { label, moments } = this.outline;
        this.place.textContent = `${label} ${this.outline.names[step] ?? step}`;
        this.moment.textContent = moments[step] ?? "";
        await this.show(this.frame(step, this.pick));
        this.root.dataset.step = step;
      }
    } finally {
      this.drawing = null;
    }
  }

  // A frame with only what belongs to the pick, by default the frame's own.
  frame(step, chosen) {
    const frame = themed(this.frames.get(step).text, this.outline, this.home);
    const pick = (frame.pick = chosen ?? frame.pick);
    const shown = ({ legendgroup }) => !legendgroup?.startsWith("pick:") || legendgroup === `pick:${pick}`;
    for (const panel of frame.rows.flat()) {
      if (typeof panel.words !== "string") panel.words = panel.words[pick] ?? "";
      if (!panel.figure) continue;
      panel.figure.data = panel.figure.data.filter(shown);
      panel.figure.layout.shapes &&= panel.figure.layout.shapes.filter(shown);
    }
    return frame;
  }

  show({ rows, picks, pick }) {
    this.picker.hidden = !picks.length;
    const options = children(this.picker, picks.length, () => make("option", "", this.picker));
    picks.forEach(([value, text], index) => options[index].text === text || Object.assign(options[index], { value, text }));
    this.picker.value = pick;

    const names = rows.flat().map((panel) => panel.name);
    for (const [name, panel] of this.panels) if (!names.includes(name)) this.panels.delete(name), panel.remove();
    const lines = children(this.stage, rows.length, () => make("div", "replay-row", this.stage));
    const drawn = rows.flatMap((row, index) => {
      lines[index].style.setProperty("--rise", Math.max(...row.map(({ figure }) => figure?.layout.height ?? 0)));
      return row.map((panel, place) => this.fill(lines[index], place, panel, picks));
    });
    return Promise.all(drawn);
  }

  fill(line, place, content, picks) {
    if (!this.panels.has(content.name)) this.panels.set(content.name, new Panel(line, content.name));
    const panel = this.panels.get(content.name);
    if (line.children[place] !== panel.cell) line.insertBefore(panel.cell, line.children[place] ?? null);
    panel.cell.style.flexGrow = content.width;
    const drawn = panel.fill(content, this.outline.revision, Boolean(this.moving));
    Object.assign(panel.chart ?? {}, {
      onClick: ({ customdata }) => picks.some(([value]) => value === customdata) && this.choose(customdata),
      onTurn: (camera) => this.panels.forEach((other) => other !== panel && other.chart?.turnTo(camera)),
      onResize: () => this.prepare(),
    });
    return drawn;
  }

  remove() {
    clearTimeout(this.asking);
    clearTimeout(this.moving);
    this.panels.forEach((panel) => panel.remove());
    this.root.remove();
    this.home.remove();
    Object.assign(this, { playing: null, moving: null, frames: new Map(), panels: new Map(), request: () => {} });
  }
}

// The component of pages/widgets/replay.py.
function mountReplay({ data, parentElement, setTriggerValue }) {
  const player = (parentElement.player ??= new Player(parentElement, data.name));
  player.request = (steps) => setTriggerValue("wanted", steps);
  player.onPick = data.reportPicks ? (pick) => setTriggerValue("picked", pick) : null;
  player.load(data);
  return () => {
    parentElement.player?.remove();
    delete parentElement.player;
  };
}
