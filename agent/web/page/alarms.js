// The alarm list, in the agent's order: those that want attention first.

import { byId, fromTemplate, setBadge, setText, showList } from "./dom.js";
import { capital, count, recently } from "./format.js";
import { act, confirm } from "./operator.js";

const subjectOf = (alarm) => alarm.tag ?? alarm.detector ?? alarm.source;
const wantsAttention = (alarm) => !alarm.acknowledged && !alarm.shelved_until;
const acknowledge = (alarm) => act({ action: "ack", target: alarm.id }, `Acknowledged ${subjectOf(alarm)}.`);

async function shelve(alarm) {
  const [order, subject] = [{ action: "shelve", target: alarm.id }, subjectOf(alarm)];
  if (alarm.shelved_until) return act({ ...order, duration: "0s" }, `${subject} is off the shelf.`);
  const text = "The alarm stays silent for this long. Verdicts and values go on as before.";
  const duration = await confirm(`Shelve the alarm on ${subject}?`, text, "Shelve", true);
  if (duration) act({ ...order, duration }, `Shelved ${subject}.`);
}

function standing(alarm, now) {
  if (!alarm.active && !alarm.acknowledged) return "Cleared, not acknowledged";
  if (alarm.shelved_until) return `Shelved until ${recently(alarm.shelved_until, now)}`;
  return alarm.acknowledged ? "Acknowledged" : "Unacknowledged";
}

function update(row, alarm, status, select) {
  const part = (selector) => row.querySelector(selector);
  const past = !alarm.active || Boolean(alarm.shelved_until);
  row.className = past ? "past" : alarm.acknowledged ? "" : "urgent";
  setBadge(part(".badge"), alarm.severity, capital(alarm.severity));
  setText(part("time"), recently(alarm.raised, status.time));
  setText(part(alarm.tag ? ".link" : ".subject span"), subjectOf(alarm));
  setText(part(".message"), alarm.message);
  setText(part(".standing"), standing(alarm, status.time));
  setText(part(".shelve"), alarm.shelved_until ? "Unshelve" : "Shelve");
  part(".link").hidden = !alarm.tag;
  part(".buttons").hidden = !status.login_enabled;
  part(".ack").classList.toggle("done", alarm.acknowledged);
  part(".link").onclick = () => select(alarm.tag);
  part(".ack").onclick = () => acknowledge(alarm);
  part(".shelve").onclick = () => shelve(alarm);
}

function summary({ alarms, alarm_count: all }) {
  if (all > alarms.length) return `The ${alarms.length} most urgent of ${count(all)}`;
  const parts = {
    active: alarms.filter((alarm) => alarm.active && !alarm.shelved_until).length,
    shelved: alarms.filter((alarm) => alarm.shelved_until).length,
    "to acknowledge": alarms.filter(wantsAttention).length,
  };
  const said = Object.entries(parts).filter(([, number]) => number);
  return said.map(([word, number]) => `${number} ${word}`).join(", ") || "None";
}

/** Returns how many want attention. */
export function show(status, select) {
  const waiting = status.alarms.filter(wantsAttention);
  const create = () => fromTemplate("alarm");
  showList(byId("alarm-list"), status.alarms, ({ id }) => id, create, (row, alarm) => update(row, alarm, status, select));
  setText(byId("alarm-summary"), summary(status));
  byId("ack-all").hidden = !status.login_enabled || waiting.length < 2;
  byId("ack-all").onclick = async () => {
    for (const alarm of waiting) if (!(await acknowledge(alarm))) break;
  };
  return waiting.length;
}
