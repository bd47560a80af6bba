// A Plotly chart that is updated in place, so that zoom and camera survive new data.
const FULL_SCREEN_ICON = { width: 24, height: 24, path: "M2 2h8v3H5v5H2zM14 2h8v8h-3V5h-5zM2 14h3v5h5v3H2zM19 14h3v8h-8v-3h5z" };
const MOST_STILLS = 250; // of one chart: enough for a replay at two sizes

// page.js fetches Plotly.
const plotlyLoaded = new Promise((resolve) =>
  window.Plotly ? resolve() : window.addEventListener("plotly-loaded", resolve, { once: true }),
);

// New charts are drawn one at a time, so that the first shows, and clicks are heard, before the last is done.
function turn() {
  const pause = () => new Promise((resolve) => setTimeout(resolve));
  return (window.bilevelLabTurn = (window.bilevelLabTurn ?? Promise.resolve()).then(pause));
}

function make(tag, className, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, ...properties }));
}

// Parses JSON with the figures' ink and paper swapped for the theme's, if there is a theme.
function themed(text, { ink, paper }, element) {
  const style = getComputedStyle(element);
  const colour = (name, otherwise) => style.getPropertyValue(name).trim() || otherwise;
  return JSON.parse(
    text.replaceAll(ink, colour("--st-text-color", ink)).replaceAll(paper, colour("--st-background-color", paper)),
  );
}

function toggleFullScreen(element) {
  return document.fullscreenElement === element ? document.exitFullscreen() : element.requestFullscreen?.();
}

// Makes `node` equal to `model`. Whatever is equal already, such as the axes, needs no new layout.
function morph(node, model) {
  if (node.isEqualNode(model)) return;
  if (node.nodeName !== model.nodeName || !model.attributes) return node.replaceWith(model.cloneNode(true));
  for (const { name } of [...node.attributes]) if (!model.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of model.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  const own = [...node.childNodes];
  model.childNodes.forEach((child, at) => (own[at] ? morph(own[at], child) : node.append(child.cloneNode(true))));
  own.slice(model.childNodes.length).forEach((child) => child.remove());
}

const isSolid = (figure) => figure.data.some((trace) => /3d|surface/.test(trace.type));

// Plotly takes tens of milliseconds to draw a figure. So a replay in motion shows stills: SVG drawn beforehand.
class Chart {
  stills = new Map(); // by `stillKey`
  resets = 0;

  constructor(parent, name) {
    this.box = make("div", "chart-box", parent);
    this.element = make("div", "live-chart", this.box, { role: "figure" });
    this.element.dataset.chart = name;
    this.still = make("div", "chart-still", this.box, { ariaHidden: true }).attachShadow({ mode: "open" });
    this.family = getComputedStyle(this.box).fontFamily;
    this.listeners = new AbortController();
    const { signal } = this.listeners;
    // Redrawing in the middle of a drag would drop the drag.
    this.element.addEventListener("pointerdown", () => (this.pointerDown = true), { capture: true, signal });
    const release = () => setTimeout(() => ((this.pointerDown = false), this.draw()), 50);
    for (const type of ["pointerup", "pointercancel"]) window.addEventListener(type, release, { signal });
    this.resizing = new ResizeObserver(() => {
      const { offsetWidth: width, offsetHeight: height } = this.element;
      if (!width || !height) return;
      this.size = { width, height };
      this.draw();
      this.onResize?.();
    });
    this.resizing.observe(this.element);
  }

  // `text` is a figure as JSON. Zoom lasts until `revision` changes. If `moving`, a still will do until `draw`.
  update(text, revision, moving = false) {
    if (revision !== this.revision) this.altered = this.camera = null;
    Object.assign(this, { text, revision });
    const still = moving && !this.altered && this.stills.get(this.stillKey(text));
    this.covered = Boolean(still);
    if (!still) return this.draw();
    this.cover(still);
  }

  cover(still) {
    if (still && this.still.firstChild) morph(this.still.firstChild, still);
    else this.still.replaceChildren(...(still ? [still.cloneNode(true)] : []));
    this.element.classList.toggle("covered", Boolean(still));
  }

  stillKey(text) {
    return `${this.size?.width} ${this.size?.height} ${text}`;
  }

  parsed(text) {
    const { data, layout } = JSON.parse(text);
    Object.assign(layout, this.size).font = { ...layout.font, family: this.family };
    layout.uirevision = `${layout.uirevision ?? this.revision} ${this.resets}`;
    if (this.camera && layout.scene) layout.scene.camera = this.camera;
    return { data, layout };
  }

  // Resolves when the chart shows its latest figure.
  draw() {
    return (this.drawing ??= this.catchUp());
  }

  async catchUp() {
    const { element } = this;
    const wanted = () => `${this.revision} ${this.resets} ${this.stillKey(this.text)}`;
    try {
      await plotlyLoaded;
      if (!element.layout) await turn();
      while (this.text && this.size && !this.covered && !this.pointerDown && !this.listeners.signal.aborted) {
        if (this.drawn === wanted()) return this.cover(null);
        const first = !element.layout;
        const figure = this.parsed(this.text);
        this.drawn = wanted();
        await window.Plotly.react(element, figure.data, figure.layout, this.config(isSolid(figure)));
        if (first) this.listen();
      }
    } finally {
      this.drawing = null;
    }
  }

  lacksStill(text) {
    return this.size && !this.solid && !this.stills.has(this.stillKey(text));
  }

  async makeStill(text) {
    await plotlyLoaded;
    const key = this.stillKey(text);
    const { data, layout } = this.parsed(text);
    const easel = (this.easel ??= make("div", "chart-easel", this.box));
    await window.Plotly.react(easel, data, layout, { staticPlot: true });
    const still = document.createElement("div");
    for (const layer of easel.querySelectorAll(".main-svg")) still.appendChild(layer.cloneNode(true)).style.position = "absolute";
    for (const group of [...still.querySelectorAll("g, defs, svg")].reverse()) group.firstChild ?? group.remove();
    this.stills.set(key, still);
    if (this.stills.size > MOST_STILLS) this.stills.delete(this.stills.keys().next().value);
  }

  removeEasel() {
    if (this.easel) window.Plotly.purge(this.easel).remove();
    this.easel = null;
  }

  // The same object each time, or Plotly would start the chart anew.
  config(solid) {
    if (solid !== this.solid) {
      const reset = { name: "Reset the view", icon: window.Plotly.Icons.home, click: () => this.reset() };
      const fill = { name: "Fill the screen", icon: FULL_SCREEN_ICON, click: () => toggleFullScreen(this.box) };
      const views = solid ? ["resetCameraDefault3d"] : ["zoom2d", "pan2d", reset];
      this.solid = solid;
      this.settings = { displaylogo: false, modeBarButtons: [[...views, "toImage", fill]] };
    }
    return this.settings;
  }

  reset() {
    this.altered = false;
    this.resets += 1;
    this.draw();
  }

  turnTo(camera) {
    this.camera = camera;
    if (!this.solid || !this.element.layout) return;
    this.following = true;
    window.Plotly.relayout(this.element, { "scene.camera": camera }).finally(() => (this.following = false));
  }

  listen() {
    const { element } = this;
    let reported = false;
    let lostAt = -Infinity;
    const report = ({ points: [point] }) => {
      reported = true;
      lostAt = -Infinity;
      this.onClick?.({ x: point.x, y: point.y, curve: point.curveNumber, customdata: point.customdata });
    };
    element.on("plotly_click", report);
    // Plotly drops a click that comes before its throttled hover has caught up, so hover there again.
    element.addEventListener("pointerdown", () => (reported = false), true);
    element.addEventListener("click", ({ target, clientX, clientY }) => {
      if (reported || !this.onClick) return;
      lostAt = performance.now();
      target.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY, bubbles: true }));
    });
    element.on("plotly_hover", (hover) => performance.now() - lostAt < 500 && report(hover));

    // Stills know nothing of a zoom or of a trace hidden by the legend.
    const changed = (change) => {
      this.altered ||= Object.keys(change).some((key) => key.includes("range["));
      if (change["scene.camera"] && !this.following) this.onTurn?.((this.camera = change["scene.camera"]));
    };
    element.on("plotly_relayouting", changed);
    element.on("plotly_relayout", changed);
    element.on("plotly_restyle", () => (this.altered = true));
    element.on("plotly_doubleclick", () => setTimeout(() => this.reset()));
  }

  remove() {
    this.listeners.abort();
    this.resizing.disconnect();
    this.box.remove();
    // Plotly may still have a redraw under way, which would trip over a purged chart.
    setTimeout(() => (this.removeEasel(), window.Plotly?.purge(this.element)), 10000);
  }
}

// A chart with a heading above and words below, any of which may be empty.
class Panel {
  constructor(parent, name) {
    this.name = name;
    this.cell = make("div", "panel", parent);
    this.heading = make("div", "panel-heading", this.cell);
    this.words = make("div", "", make("div", "panel-words", this.cell));
  }

  // Keeps room for these words, so that charts hold still while words change.
  reserve(words) {
    const { dataset } = this.words.parentElement;
    const text = words.replace(/<br>/g, "\n").replace(/<[^>]*>/g, "").replace(/&#?\w+;/g, "n");
    if (text.length > (dataset.longest ?? "").length) dataset.longest = text;
  }

  fill({ figure, heading = "", words }, revision, moving) {
    write(this.heading, heading);
    write(this.words, words);
    if (!figure) return void (this.chart = this.chart?.remove());
    if (!this.chart) this.heading.after((this.chart = new Chart(this.cell, this.name)).box);
    this.chart.box.style.setProperty("--height", figure.layout.height ?? 320);
    this.chart.element.ariaLabel = (figure.layout.title?.text || heading || words).replace(/<[^>]*>/g, "");
    return this.chart.update(JSON.stringify(figure), revision, moving);
  }

  remove() {
    this.chart?.remove();
    this.cell.remove();
  }
}

// Only these few tags are read as tags.
function write(element, words) {
  if (element.words === words) return;
  element.words = words;
  element.innerHTML = words.replace(/<(?!\/?(b|i|sub|sup|br|ul|li)>)/g, "&lt;");
}

// The component of pages/widgets/chart.py. The page draws its words, which the panel repeats only on a slide.
function mountChart({ data, parentElement, setTriggerValue }) {
  const panel = (parentElement.panel ??= new Panel(make("div", "chart-home", parentElement), data.name));
  const figure = themed(data.figure, data, parentElement);
  panel.cell.caption = () => write(panel.words, panel.cell.closest(".slide") ? data.words : "");
  panel.fill({ figure, words: data.words }, data.revision);
  panel.cell.caption();
  panel.chart.onClick = data.clickable ? (point) => setTriggerValue("clicked", point) : null;
  return () => {
    parentElement.panel?.remove();
    parentElement.querySelector(".chart-home")?.remove();
    delete parentElement.panel;
  };
}
