// A Plotly chart that is updated in place, so that zoom and camera survive new data.
const charts = new WeakMap();

// page.js fetches Plotly.
const plotlyLoaded = new Promise((resolve) =>
  window.Plotly ? resolve() : window.addEventListener("plotly-loaded", resolve, { once: true }),
);

// Charts are drawn one at a time, so that the first shows, and clicks are heard, before the last is done.
function turn() {
  const pause = () => new Promise((resolve) => setTimeout(resolve));
  return (window.bilevelLabTurn = (window.bilevelLabTurn ?? Promise.resolve()).then(pause));
}

function themed(data, element) {
  const style = getComputedStyle(element);
  const ink = style.getPropertyValue("--st-text-color").trim();
  const paper = style.getPropertyValue("--st-background-color").trim();
  const figure = JSON.parse(data.figure.replaceAll(data.ink, ink).replaceAll(data.paper, paper));
  figure.layout.font = { ...figure.layout.font, family: style.fontFamily };
  figure.layout.uirevision ??= data.revision;
  return figure;
}

function createChart(parent) {
  const element = document.createElement("div");
  element.className = "live-chart";
  element.setAttribute("role", "figure");
  parent.append(element);
  const chart = { element, pending: null, pointerDown: false, drawing: false, listeners: new AbortController() };
  const { signal } = chart.listeners;
  // Redrawing in the middle of a drag would drop the drag.
  element.addEventListener("pointerdown", () => (chart.pointerDown = true), { capture: true, signal });
  const release = () => setTimeout(() => ((chart.pointerDown = false), draw(chart)), 50);
  for (const type of ["pointerup", "pointercancel"]) window.addEventListener(type, release, { signal });
  chart.resizing = new ResizeObserver(() => {
    const width = element.offsetWidth;
    if (width && element._fullLayout && Math.abs(element._fullLayout.width - width) > 1) {
      window.Plotly.Plots.resize(element);
    }
  });
  chart.resizing.observe(element);
  return chart;
}

function reportClicks(chart) {
  const { element } = chart;
  let reported = false;
  let lostAt = -Infinity;
  const report = ({ points: [point] }) => {
    reported = true;
    lostAt = -Infinity;
    chart.report("clicked", { x: point.x, y: point.y, curve: point.curveNumber, customdata: point.customdata });
  };
  element.on("plotly_click", report);
  // Plotly drops a click that comes before its throttled hover has caught up, so hover there again.
  element.addEventListener("pointerdown", () => (reported = false), true);
  element.addEventListener("click", ({ target, clientX, clientY }) => {
    if (reported) return;
    lostAt = performance.now();
    target.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY, bubbles: true }));
  });
  element.on("plotly_hover", (hover) => performance.now() - lostAt < 500 && report(hover));
}

async function draw(chart) {
  if (!chart.pending || chart.pointerDown || chart.drawing) return;
  chart.drawing = true;
  const { element } = chart;
  try {
    await plotlyLoaded;
    await turn();
    const data = chart.pending;
    chart.pending = null;
    if (chart.listeners.signal.aborted) return;
    const figure = themed(data, element);
    figure.layout.autosize = true;
    const first = !element.layout;
    const config = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetViews", "toImage"]] };
    if (figure.data.some((trace) => /3d|surface/.test(trace.type))) {
      config.modeBarButtons = [["resetCameraDefault3d", "toImage"]];
    }
    await window.Plotly.react(element, figure.data, figure.layout, config);
    if (first && data.clickable) reportClicks(chart);
  } finally {
    chart.drawing = false;
  }
  draw(chart);
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!charts.has(parentElement)) charts.set(parentElement, createChart(parentElement));
  const chart = charts.get(parentElement);
  chart.element.style.height = `${data.height}px`;
  chart.element.dataset.chart = data.name;
  chart.element.setAttribute("aria-label", data.description);
  chart.report = setTriggerValue;
  chart.pending = data;
  draw(chart);
  return () => {
    chart.listeners.abort();
    chart.resizing.disconnect();
    chart.element.remove();
    // Plotly may still have a redraw or a resize under way, which would trip over a purged chart.
    setTimeout(() => window.Plotly?.purge(chart.element), 10000);
    charts.delete(parentElement);
  };
}
