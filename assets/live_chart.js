// A Plotly chart that is updated in place, so that zoom and camera survive new data.
const charts = new WeakMap();

function loadPlotly(url) {
  window.bilevelLabPlotly ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: url });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      window.bilevelLabPlotly = undefined;
      reject(new Error("Plotly could not be loaded"));
    };
    document.head.append(script);
  });
  return window.bilevelLabPlotly;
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
    if (element.layout && element.offsetWidth) window.Plotly.Plots.resize(element);
  });
  chart.resizing.observe(element);
  return chart;
}

async function draw(chart) {
  if (!chart.pending || chart.pointerDown || chart.drawing) return;
  chart.drawing = true;
  const { element } = chart;
  try {
    const Plotly = await loadPlotly(chart.pending.plotly);
    const data = chart.pending;
    chart.pending = null;
    if (chart.listeners.signal.aborted) return;
    const figure = themed(data, element);
    const first = !element.layout;
    const config = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetViews", "toImage"]] };
    if (figure.data.some((trace) => /3d|surface/.test(trace.type))) {
      config.modeBarButtons = [["resetCameraDefault3d", "toImage"]];
    }
    await Plotly.react(element, figure.data, figure.layout, config);
    if (first && data.clickable) {
      element.on("plotly_click", ({ points: [point] }) =>
        chart.report("clicked", { x: point.x, y: point.y, curve: point.curveNumber, customdata: point.customdata }),
      );
    }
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
    window.Plotly?.purge(chart.element);
    chart.element.remove();
    charts.delete(parentElement);
  };
}
