// Draws each chart when it comes into view, and keeps them all on the same span.
"use strict";

const shared = JSON.parse(document.getElementById("shared").textContent);
const clock = new Clock(shared.clock, shared.period);
const FEWEST_PERIODS = 10; // in view
const SCREEN_HEIGHT = 340, PAPER = [680, 270]; // pixels

let view = shared.span;
let printing = false;

class Chart {
  constructor(article) {
    this.article = article;
    this.plot = article.querySelector(".chart");
    this.unit = article.dataset.unit;
    this.detectors = JSON.parse(article.dataset.detectors);
    this.near = false;
  }

  load() {
    return (this.loading ??= unpack(this.article.querySelector("script").textContent).then((series) => {
      this.series = series;
    }));
  }

  async refresh() {
    await this.load();
    if (this.near && !printing) this.draw(this.plot.clientWidth, SCREEN_HEIGHT);
  }

  draw(width, height) {
    const first = !this.drawn, wanted = String([view, width, height]);
    if (this.drawn === wanted) return;
    this.drawn = wanted;
    const figure = new Figure(shared, clock, this, view, width, height);
    Plotly.react(this.plot, figure.traces(), figure.layout(), { displayModeBar: false, doubleClick: false, showTips: false });
    this.article.querySelector(".shown").textContent = caption();
    if (!first) return;
    this.plot.on("plotly_doubleclick", () => show(...shared.span));
    this.plot.on("plotly_relayout", () => {
      this.drawn = "by hand";
      show(...this.plot.layout.xaxis.range);
    });
  }
}

const charts = new Map([...document.querySelectorAll("article")].map((article) => [article.id, new Chart(article)]));

function caption() {
  if (view === shared.span) return `The whole span, in ${shared.zone} time`;
  return `Zoomed: ${view.map((time) => clock.text(time)).join(" to ")}`;
}

function refresh() {
  for (const chart of charts.values()) if (chart.near) chart.refresh();
}

function show(from, to) {
  const [first, end] = shared.span;
  const length = Math.max(to - from, FEWEST_PERIODS * shared.period);
  const start = Math.min(Math.max((from + to - length) / 2, first), end - length);
  view = length < end - first ? [start, start + length] : shared.span;
  refresh();
}

// How far each button moves the two ends of the view, in lengths of it.
const MOVES = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };

document.addEventListener("click", (event) => {
  const { move, tag, from, to } = event.target.closest("button")?.dataset ?? {};
  if (move === "whole") {
    show(...shared.span);
  } else if (move) {
    show(...view.map((time, end) => time + MOVES[move][end] * (view[1] - view[0])));
  } else if (tag) {
    const around = Math.max(to - from, 30 * shared.period), { article } = charts.get(tag);
    show(Number(from) - around, Number(to) + around);
    article.querySelector(".figure").scrollIntoView({ block: "nearest" });
    if (!article.contains(event.target)) article.querySelector("button").focus();
  }
});

const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) charts.get(target.id).near = isIntersecting;
  refresh();
}, { rootMargin: "300px" });
for (const { article } of charts.values()) watcher.observe(article);
addEventListener("resize", refresh);

// A browser does not wait for anything before it prints, so all series are unpacked beforehand.
const loaded = (async () => {
  for (const chart of charts.values()) {
    await new Promise((resume) => setTimeout(resume));
    await chart.load();
  }
})();

let folded = [];
addEventListener("beforeprint", () => {
  printing = true;
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const list of folded) list.open = true;
  for (const chart of charts.values()) if (chart.series) chart.draw(...PAPER);
});
addEventListener("afterprint", () => {
  printing = false;
  for (const list of folded) list.open = false;
  refresh();
});
