// Runs once on every page.
export default function ({ data }) {
  if (data.visitor) {
    document.cookie = `${data.cookie}=${data.visitor}; path=/; max-age=31536000; samesite=strict`;
  }
  if (window.bilevelLabReady) return;
  window.bilevelLabReady = true;

  // Settings live in the URL. A change of settings must not become a step for the Back button.
  const push = history.pushState.bind(history);
  history.pushState = (state, title, url) =>
    new URL(url, location.href).pathname === location.pathname
      ? history.replaceState(state, title, url)
      : push(state, title, url);
}
