const TYPING_PAUSE_MS = 500; // shorter answers sooner, and reads more half-typed formulas

// Plotly's first chart takes several times as long as later ones, so draw one while nobody waits.
async function warmUp() {
  if (document.querySelector(".live-chart")) return;
  const element = document.createElement("div");
  element.style.cssText = "position: fixed; left: -400px; width: 300px; height: 200px";
  document.body.append(element);
  const axis = () => ({ title: { text: "x" }, automargin: true });
  const layout = { xaxis: axis(), yaxis: { ...axis(), type: "log" }, showlegend: true };
  await window.Plotly.newPlot(element, [{ y: [1, 2], mode: "lines+markers" }], layout);
  window.Plotly.purge(element);
  element.remove();
}

// Runs once on every page.
export default function ({ data }) {
  if (data.visitor) {
    document.cookie = `${data.cookie}=${data.visitor}; path=/; max-age=31536000; samesite=strict`;
  }
  if (window.bilevelLabReady) return;
  window.bilevelLabReady = true;

  // Fetched now, so that it is ready when the first chart is.
  const script = Object.assign(document.createElement("script"), { src: data.plotly });
  script.onload = () => {
    window.dispatchEvent(new Event("plotly-loaded"));
    setTimeout(warmUp, 100);
  };
  document.head.append(script);

  // A box of several lines reports its text on Ctrl+Enter only, so press that when typing pauses.
  document.addEventListener("input", ({ target }) => {
    if (!target.matches(".st-key-editor textarea")) return;
    const press = new KeyboardEvent("keydown", { key: "Enter", keyCode: 13, ctrlKey: true, bubbles: true });
    clearTimeout(target.pause);
    target.pause = setTimeout(() => target.dispatchEvent(press), TYPING_PAUSE_MS);
  });

  // The answer appears under the editor's Solve button, which stays in view when the rest scrolls away.
  document.addEventListener("click", ({ target }) => {
    if (target.closest('.st-key-editor-view [class*="st-key-run-"]')) {
      document.querySelector(".st-key-heading").scrollIntoView({ block: "end" });
    }
  });

  // Settings live in the URL. A change of settings must not become a step for the Back button.
  const push = history.pushState.bind(history);
  history.pushState = (state, title, url) =>
    new URL(url, location.href).pathname === location.pathname
      ? history.replaceState(state, title, url)
      : push(state, title, url);
}
