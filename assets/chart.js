// A Plotly chart that is updated in place, so that zoom and camera survive new data.
const FULL_SCREEN_ICON = { width: 24, height: 24, path: "M2 2h8v3H5v5H2zM14 2h8v8h-3V5h-5zM2 14h3v5h5v3H2zM19 14h3v8h-8v-3h5z" };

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
  return document.fullscreenElement === element ? document.exitFullscreen() : element.requestFullscreen();
}

class Chart {
  constructor(parent, name) {
    this.box = make("div", "chart-box", parent);
    this.element = make("div", "live-chart", this.box, { role: "figure" });
    this.element.dataset.chart = name;
    this.listeners = new AbortController();
    const { signal } = this.listeners;
    // Redrawing in the middle of a drag would drop the drag.
    this.element.addEventListener("pointerdown", () => (this.pointerDown = true), { capture: true, signal });
    const release = () => setTimeout(() => ((this.pointerDown = false), this.draw()), 50);
    for (const type of ["pointerup", "pointercancel"]) window.addEventListener(type, release, { signal });
    this.resizing = new ResizeObserver(() => this.figure && this.resized() && this.show(this.figure));
    this.resizing.observe(this.element);
  }

  resized() {
    const { offsetWidth, offsetHeight, _fullLayout: drawn } = this.element;
    return offsetWidth && drawn && Math.abs(drawn.width - offsetWidth) + Math.abs(drawn.height - offsetHeight) > 1;
  }

  // Zoom lasts until `revision` changes.
  update(figure, revision, description) {
    const { layout } = figure;
    this.box.style.setProperty("--height", layout.height ?? 320);
    this.element.ariaLabel = (layout.title?.text || description).replace(/<[^>]*>/g, "");
    layout.font = { ...layout.font, family: (this.family ??= getComputedStyle(this.box).fontFamily) };
    layout.uirevision ??= revision;
    return this.show(figure);
  }

  show(figure) {
    this.pending = this.figure = figure;
    return this.draw();
  }

  async draw() {
    if (!this.pending || this.pointerDown || this.drawing) return;
    this.drawing = true;
    const { element } = this;
    const first = !element.layout;
    try {
      await plotlyLoaded;
      if (first) await turn();
      const { data, layout } = this.pending;
      this.pending = null;
      if (this.listeners.signal.aborted) return;
      const size = { width: element.offsetWidth || 300, height: element.offsetHeight || 300 };
      await window.Plotly.react(element, data, { ...structuredClone(layout), ...size }, this.config(data));
      if (first) this.listen();
    } finally {
      this.drawing = false;
    }
    if (this.resized()) this.pending ??= this.figure;
    return this.draw();
  }

  // The same object each time, or Plotly would start the chart anew.
  config(data) {
    const solid = data.some((trace) => /3d|surface/.test(trace.type));
    if (solid !== this.solid) {
      const click = () => toggleFullScreen(this.box);
      const fill = { name: "fullScreen", title: "Fill the screen", icon: FULL_SCREEN_ICON, click };
      const views = solid ? ["resetCameraDefault3d"] : ["zoom2d", "pan2d", "resetViews"];
      this.solid = solid;
      this.settings = { displaylogo: false, modeBarButtons: [[...views, "toImage", fill]] };
    }
    return this.settings;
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
    for (const type of ["plotly_relayouting", "plotly_relayout"]) {
      element.on(type, (change) => change["scene.camera"] && this.onTurn?.(change["scene.camera"]));
    }
  }

  remove() {
    this.listeners.abort();
    this.resizing.disconnect();
    this.box.remove();
    // Plotly may still have a redraw under way, which would trip over a purged chart.
    setTimeout(() => window.Plotly?.purge(this.element), 10000);
  }
}

// The component of pages/widgets/chart.py.
function mountChart({ data, parentElement, setTriggerValue }) {
  const chart = (parentElement.chart ??= new Chart(parentElement, data.name));
  chart.onClick = data.clickable ? (point) => setTriggerValue("clicked", point) : null;
  chart.update(themed(data.figure, data, chart.box), data.revision, data.description);
  return () => {
    parentElement.chart?.remove();
    delete parentElement.chart;
  };
}
