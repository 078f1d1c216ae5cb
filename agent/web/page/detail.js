// The chosen probe: its verdict, its trend and what can be done to it.

import { post } from "./api.js";
import { byId, make, notify, setBadge, setText, showList } from "./dom.js";
import { amount, isEstimate, spaced, verdictName } from "./format.js";
import { act, confirm } from "./operator.js";
import { drawTrend } from "./trend.js";

const chart = byId("chart");
let span = "";
let pointer = null;
let shown = null; // actions go to the probe that is on the screen

export function query(status, tag) {
  if (!status.trend_spans.includes(span)) span = status.trend_spans[1];
  return { tag, span };
}

function redraw() {
  if (shown) setText(byId("pointed"), drawTrend(chart.firstElementChild, shown, pointer));
}

function chooseSpan(chosen) {
  span = chosen;
  document.dispatchEvent(new Event("changed"));
}

export function show(status, probe) {
  shown = probe;
  const { tag, value, raw, range, unit, uncertainty, estimate } = probe;
  const spread = uncertainty === null ? "" : ` ± ${amount(2 * uncertainty, range)}`;
  setText(byId("tag"), tag);
  setBadge(byId("verdict"), probe.state, verdictName(probe));
  setText(byId("value-name"), isEstimate(probe) ? "Estimate in use, ± 2σ" : "Value to use");
  setText(byId("value"), value === null ? "None" : `${amount(value, range)}${isEstimate(probe) ? spread : ""} ${unit}`);
  setText(byId("raw"), raw === null ? "None" : `${amount(raw, range)} ${unit}`);
  setText(byId("estimate"), `${amount(estimate, range)}${spread} ${unit}`);
  byId("offer").hidden = estimate === null || isEstimate(probe);
  setText(byId("reason"), probe.reason);
  setText(byId("maintenance"), probe.state === "maintenance" ? "End maintenance" : "Start maintenance");
  chart.setAttribute("aria-label", `Trend of ${tag}. The arrow keys read its values.`);
  byId("tag-actions").hidden = !status.login_enabled;
  byId("demo").hidden = !status.demo_faults.length;

  const spanButton = (each) => make("button", { textContent: spaced(each), onclick: () => chooseSpan(each) });
  showList(byId("spans"), status.trend_spans, String, spanButton, (button, each) => {
    button.setAttribute("aria-pressed", each === span);
  });
  const faults = status.demo_faults.filter((fault) => fault !== "none");
  showList(byId("damage"), faults, String, (fault) => new Option(fault.replace("_", " "), fault), () => {});
  redraw();
}

async function switchMaintenance() {
  const { tag, state } = shown;
  if (state === "maintenance") {
    const text = "Once it has settled, its reading is judged afresh.";
    if (await confirm(`End maintenance of ${tag}?`, text, "End maintenance")) {
      act({ action: "maintenance_off", target: tag }, `${tag} will be back once it has settled.`);
    }
  } else {
    const text = "Its reading is set aside until you end this. The PLC gets an estimate if there is one, and otherwise no value.";
    if (await confirm(`Start maintenance of ${tag}?`, text, "Start maintenance")) {
      act({ action: "maintenance_on", target: tag }, `${tag} is in maintenance from the next period.`);
    }
  }
}

async function accept() {
  const { tag } = shown;
  const text = "Do this only after checking the probe against a reference. Its present reading is then taken as right, and goes to the PLC.";
  if (await confirm(`Accept the level of ${tag}?`, text, "Accept level")) {
    act({ action: "accept", target: tag }, `The present level of ${tag} is its new baseline.`);
  }
}

function inflict(fault) {
  const { tag } = shown;
  post("demo", { tag, fault }).then(
    () => notify(fault === "none" ? `${tag} is mended.` : `${tag} is broken. The agent has not been told.`),
    () => notify("The demo has ended.", true),
  );
}

function pointAt(share) {
  pointer = share === null ? null : Math.min(Math.max(share, 0), 1);
  redraw();
}

chart.onpointermove = chart.onpointerdown = (event) => {
  const { left, width } = chart.getBoundingClientRect();
  pointAt((event.clientX - left) / width);
};
chart.onpointerleave = (event) => event.pointerType === "mouse" && pointAt(null);
chart.onblur = () => pointAt(null);
chart.onkeydown = (event) => {
  const move = { ArrowLeft: -0.02, ArrowRight: 0.02 }[event.key];
  if (move) pointAt((pointer ?? 1) + move);
};
new ResizeObserver(redraw).observe(chart);
byId("maintenance").onclick = switchMaintenance;
byId("accept").onclick = accept;
byId("break").onclick = () => inflict(byId("damage").value);
byId("mend").onclick = () => inflict("none");
