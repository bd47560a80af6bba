// Lays a slide over the page: one row of its charts at a time, with keys for its controls. It follows chart.js.
const REFRESH_MS = 200; // the page goes on changing underneath

const all = (selector) => [...document.querySelectorAll(selector)].filter((found) => !found.closest(".slide"));
const control = (name) => all(`[class*="st-key-${name}-"] button:enabled`)[0];

// The page's charts and replays, by rows.
function rowsOfCharts() {
  const rows = [];
  const placed = all(".chart-home").map((home) => ({ home, box: home.getBoundingClientRect() }));
  for (const chart of placed.filter(({ box }) => box.width).sort((a, b) => a.box.top - b.box.top)) {
    if (chart.box.top < rows.at(-1)?.[0].box.bottom - 40) rows.at(-1).push(chart);
    else rows.push([chart]);
  }
  return rows.map((row) => row.sort((a, b) => a.box.left - b.box.left).map(({ home }) => home));
}

const firstLine = (paragraph) => paragraph.innerHTML.split("<br>")[0];

function repeat(element, lines) {
  const html = [...new Set(lines)].map((line) => `<span>${line}</span>`).join("");
  if (element.html !== html) element.innerHTML = element.html = html;
}

class Slide {
  row = 0;
  slider = 0;
  borrowed = [];

  constructor(parent) {
    this.parent = parent;
    this.root = make("div", "slide", document.body, { role: "dialog", ariaLabel: "Slide" });
    this.root.dataset.reactAriaTopLayer = true; // or Streamlit's dialog about a lost server would make it inert
    const header = make("header", "", this.root);
    this.title = make("h2", "", header);
    this.status = make("div", "slide-line", header);
    const middle = make("div", "slide-middle", this.root);
    this.stage = make("div", "slide-stage", middle);
    this.aside = make("aside", "", middle);
    const footer = make("footer", "", this.root);
    this.notes = make("div", "slide-line", footer);
    this.keys = [
      ["r", "run", () => control("run"), (button) => (button.click(), (this.row = 0))],
      ["p", "pause", () => control("pause")],
      ["s", "step", () => control("step")],
      ["Space", "play", () => this.player, (player) => player.toggle()],
      ["m", "moment", () => this.player?.moments?.length && this.player, (player) => player.nextMoment()],
      ["v", "view", () => this.nextView(), (button) => (button.click(), (this.row = 0))],
      ["b", "back", () => true, () => this.go(-1)],
      ["n", "next", () => true, () => this.go(1)],
      ["f", "screen", () => document.fullscreenEnabled, () => toggleFullScreen(document.documentElement)],
      ["Esc", "leave", () => true, () => (this.remove(), this.report("leave"))],
    ].map(([key, name, find, act = (button) => button.click()]) => {
      const press = () => find() && act(find());
      const button = make("button", "", footer, { innerHTML: `<kbd>${key}</kbd> ${name}`, ariaLabel: name });
      button.onclick = () => (button.blur(), press());
      return { key, find, press, button };
    });
    this.listeners = new AbortController();
    window.addEventListener("keydown", (event) => this.press(event), { capture: true, signal: this.listeners.signal });
    this.timer = setInterval(() => this.refresh(), REFRESH_MS);
    document.body.classList.add("presenting");
  }

  nextView() {
    const views = all('[aria-label="View"] button');
    return views[(views.findIndex((view) => view.ariaChecked === "true") + 1) % views.length];
  }

  go(by) {
    if (rowsOfCharts()[this.row + by]) this.row += by;
    else this.report(by > 0 ? "next" : "back");
    this.refresh();
  }

  get player() {
    return this.stage.querySelector(".replay")?.player;
  }

  // With no replay to steer, the arrows steer the page's sliders.
  get sliders() {
    return this.player ? [] : all('input[type="range"]:enabled').filter((slider) => !slider.closest(".replay"));
  }

  press(event) {
    if (!event.isTrusted || event.ctrlKey || event.metaKey || event.altKey || event.key === "Enter") return;
    event.stopPropagation(); // Streamlit has keys of its own
    const key = { PageDown: "n", PageUp: "b", Escape: "Esc", " ": "Space" }[event.key] ?? event.key.toLowerCase();
    const { sliders } = this;
    const own = this.keys.find((each) => each.key === key);
    if (own) own.press();
    else if (this.player) return this.player.press(event);
    else if (key === "arrowdown" || key === "arrowup") this.slider += key === "arrowdown" ? 1 : -1;
    else if (key.startsWith("arrow")) {
      const slider = sliders.at(this.slider % sliders.length);
      for (const type of ["keydown", "keyup"]) slider?.dispatchEvent(new KeyboardEvent(type, { key: event.key, bubbles: true }));
    } else return;
    event.preventDefault();
  }

  steered() {
    const slider = this.sliders.at(this.slider % this.sliders.length);
    const text = slider && `↕ ${slider.ariaLabel} ← ${slider.ariaValueText ?? slider.value} →`;
    return slider ? [new Option(text).innerHTML] : [];
  }

  refresh() {
    if (this.listeners.signal.aborted) return;
    const style = getComputedStyle(this.parent);
    for (const name of ["--st-background-color", "--st-text-color", "font-family"]) {
      this.root.style.setProperty(name, style.getPropertyValue(name));
    }
    const rows = rowsOfCharts();
    const row = Math.min(this.row, rows.length - 1);
    this.borrow(rows[row] ?? []);
    this.title.textContent = all("h1")[0]?.textContent ?? "";
    this.title.dataset.place = rows.length > 1 ? `${row + 1}/${rows.length}` : "";
    this.stage.dataset.hint = `No chart here yet.${control("run") ? " Press R to run." : ""}`;
    repeat(this.status, all(':is([class*="st-key-status-"], .st-key-headline, .st-key-answer) p').map(firstLine));
    repeat(this.aside, (row ? [] : all(".st-key-aside :is(p, li):not(label *, table *, details *)")).map(firstLine));
    repeat(this.notes, [...this.steered(), ...all(':is([role="alert"], [role="status"]) p').map(firstLine)]);
    for (const { find, button } of this.keys) button.hidden = !find();
  }

  // The charts move here, and leave their room behind so that the rows stay as they are.
  borrow(homes) {
    if (homes.length === this.borrowed.length && homes.every((home, at) => home === this.borrowed[at].home)) return;
    for (const { home, content } of this.borrowed) {
      if (content.isConnected) home.append(content);
      content.caption?.();
      home.style.height = "";
    }
    this.borrowed = homes.map((home) => {
      home.style.height = `${home.offsetHeight}px`;
      home.firstChild.style.setProperty("--share", home.offsetWidth);
      const content = this.stage.appendChild(home.firstChild);
      content.caption?.();
      return { home, content };
    });
  }

  remove() {
    this.borrow([]);
    clearInterval(this.timer);
    this.listeners.abort();
    this.root.remove();
    document.body.classList.toggle("presenting", Boolean(document.querySelector(".slide")));
  }
}

// The component of pages/widgets/presenting.py.
function mountSlide({ data, parentElement, setTriggerValue }) {
  const slide = (parentElement.slide ??= new Slide(parentElement));
  if (data.page !== slide.page) Object.assign(slide, { page: data.page, row: 0, slider: 0 });
  slide.report = (wish) => setTriggerValue("wish", wish);
  slide.refresh();
  return () => {
    parentElement.slide?.remove();
    delete parentElement.slide;
  };
}
