// Runs once on every page.
export default function ({ data }) {
  if (data.visitor) {
    document.cookie = `${data.cookie}=${data.visitor}; path=/; max-age=31536000; samesite=strict`;
  }
  if (window.bilevelLabReady) return;
  window.bilevelLabReady = true;

  // Fetched now, so that it is ready when the first chart is.
  const script = Object.assign(document.createElement("script"), { src: data.plotly });
  script.onload = () => window.dispatchEvent(new Event("plotly-loaded"));
  document.head.append(script);

  // Settings live in the URL. A change of settings must not become a step for the Back button.
  const push = history.pushState.bind(history);
  history.pushState = (state, title, url) =>
    new URL(url, location.href).pathname === location.pathname
      ? history.replaceState(state, title, url)
      : push(state, title, url);
}
