// The response to an alert: who is in charge, messages, the plan, the incident, crews and feedback.

import { form, h } from "../dom.js";
import { call, remote, tap } from "../connection.js";
import { changed, GUEST, store } from "../store.js";
import { clock, named, t } from "../i18n.js";
import { card, choice, english, failure, fault, field, row, rows, section, select, theirs, waiting } from "../views/parts.js";

const TYPES = ["fire", "medical", "earthquake", "security", "crowd", "flood", "other"];
const MAX_MESSAGE = 2000;

const act = (id, verb, fields) => () => tap("respond", { id, verb, ...fields });
const list = (names) => theirs(names.join(", "));

function writing(id, verb) {
  const send = ({ text }, element) => {
    tap(store.state.access > GUEST ? "respond" : "write", { id, verb, text });
    element.reset();
  };
  return form(send,
    field(t(`write.${verb}`), h("input", { name: "text", required: true, maxlength: MAX_MESSAGE, autocomplete: "off" })),
    h("button", t("write.send")));
}

const thread = (messages) => messages.length > 0 && h("ol.timeline", messages.map(({ by, text, time }) =>
  h("li", h("time", clock(time)), h("span", h("strong", theirs(by)), " ", theirs(text)))));

const charge = (names) =>
  h("p.said", { role: "status" }, names.length ? [t("charge"), " ", h("strong", list(names))] : t("charge.nobody"));

/** On an alert's card: all that a raiser needs, and a responder's way in. */
export function brief({ alert, own, response }) {
  const signedIn = store.state.access > GUEST, free = !response?.in_charge.length;
  return h("div.stack",
    response && alert.active && charge(response.in_charge),
    signedIn && alert.active && alert.called && free && h("button.primary", { onclick: act(alert.id, "take") }, t("take")),
    response && thread(response.messages),
    response && own && alert.active && writing(alert.id, "say"),
    response?.feedback && (own || signedIn) && writing(alert.id, "feedback"),
    signedIn && h("a.button", { href: `#response=${alert.id}` }, t("screen.response")));
}

function plan(id, { done, next }, active) {
  const button = (text) => h("button.primary", { onclick: act(id, "step", { subject: next.id, text }) },
    text ? theirs(named("answer", text)) : t("step.done"));
  const others = (step) => active && step.answers.filter((text) => text !== step.answer).map((text) =>
    h("button", { onclick: act(id, "step", { subject: step.id, text }) }, t("step.change", { answer: named("answer", text) })));
  return section(t("plan"),
    done.length > 0 && rows(done.map((step) =>
      row([step.by, step.answer ? named("answer", step.answer) : t("step.done")].join(": "), theirs(step.text), others(step)))),
    next ? h("div.stack", { key: next.id },
      h("p.message", theirs(next.text)),
      next.message && h("p.soft", t("step.message"), " ", theirs(next.message)),
      next.notify && h("p.soft", t("step.notify"), " ", theirs(next.notify)),
      next.escalate && h("p.soft", t("step.escalate", { level: choice(next.escalate) })),
      active && (next.answers.length ? h("div.pair", next.answers.map(button)) : button("")))
      : h("p.soft", t("plan.finished")));
}

const attributeFields = (attributes) => Object.entries(attributes).map(([name, value]) =>
  field(theirs(name), typeof value === "boolean"
    ? select(`.${name}`, [["true", t("answer.yes")], ["false", t("answer.no")]], String(value))
    : h("input", { name: `.${name}`, value, required: true, step: "any", type: typeof value === "number" ? "number" : "text" })));

const attributesIn = (fields) => Object.fromEntries(
  Object.entries(fields).filter(([name]) => name[0] === ".").map(([name, value]) => [name.slice(1), value]));

const typeField = (type) =>
  field(t("qualify.type"), select("type", [...new Set([type, ...TYPES])].map((one) => [one, named("type", one)]), type));

const qualifying = ({ id, type, attributes }) => section(t("qualify"),
  form((fields) => act(id, "qualify", { subject: fields.type, attributes: attributesIn(fields) })(),
    h("div.stack", { key: JSON.stringify([type, attributes]) }, typeField(type), attributeFields(attributes)),
    h("button", t("qualify"))));

function incident({ id, incident: reports }) {
  const others = store.state.alerts.map(({ alert }) => alert)
    .filter((one) => one.active && !reports.some((report) => report.id === one.id));
  if (reports.length < 2 && !others.length) return false;
  const words = (one) => `${named("type", one.type)}, ${one.zone}, ${clock(one.time)} ${one.message.slice(0, 40)}`;
  return section(t("incident"),
    rows(reports.map((one) => row(one.raiser, theirs(one.message)))),
    reports.length > 1 && h("button", { onclick: act(id, "split") }, t("split")),
    others.length > 0 && form(({ subject }) => act(id, "merge", { subject })(),
      field(t("merge.with"), select("subject", others.map((one) => [one.id, words(one)]))), h("button", t("merge"))));
}

const crewRow = (crew, ...end) =>
  row(`${crew.vehicle} · ${crew.mission}`, theirs(`${crew.station}: ${crew.people.map((name) => name ?? "—").join(", ")}`), end);

const notice = (key, names) => names.length > 0 && h("p.problem", t(key), " ", list([...new Set(names)]));

async function propose(path, fields) {
  const local = store.local;
  local.offer = {};
  changed();
  local.offer = await call(path, fields);
  changed();
}

function offer(id) {
  const asked = store.local.offer;
  if (!asked) return false;
  if (!asked.ok) return "status" in asked ? failure(asked) : waiting({});
  const { missions, proposals } = asked.data;
  const commit = (crews) => () => {
    store.local.offer = null;
    act(id, "commit", { crews })();
  };
  return h("div.stack",
    h("h3", t("missions")), rows(missions.map((one) => row(one.mission, theirs(one.rule)))),
    proposals.map((one) => h("div.stack",
      h("h3", t(`aim.${one.aim}`)),
      rows(one.crews.map((crew) => crewRow(crew, `${one.minutes[crew.station]} min`))),
      one.off_duty.length > 0 && h("p.soft", t("off_duty"), " ", list(one.off_duty)),
      one.missing.map((line) => h("p.problem", english(line))),
      id && one.crews.length > 0 && h("button.primary", { onclick: commit(one.crews) }, t("commit")))));
}

const crews = ({ id, crews: sent, can_mobilise }, active) => (can_mobilise || sent.length > 0) && section(t("crews"),
  rows(sent.map((crew) => crewRow(crew,
    crew.double_booked.length > 0 && fault(t("twice")),
    active && h("button", { onclick: act(id, "recall", { subject: crew.vehicle }) }, t("recall"))))),
  notice("twice.who", sent.flatMap((crew) => crew.double_booked)),
  active && notice("unreachable", sent.flatMap((crew) => crew.unreachable)),
  active && h("button", { onclick: () => propose(`alerts/${id}/proposals`) }, t("propose")),
  active && offer(id));

export function response(id) {
  const asked = remote(`alerts/${encodeURIComponent(id)}/response`), whole = asked.data;
  const shown = store.state.alerts.find((one) => one.alert.id === id)?.alert;
  if (!whole) return [h("h1", t("screen.response")), waiting(asked)];
  const { active } = whole.incident.find((one) => one.id === id), mine = whole.in_charge.includes(store.state.me.name);
  return h("div.columns",
    h("div.stack",
      shown ? card({ ...shown, type: whole.type }, "h1") : h("h1", t("screen.response")),
      active && section(t("screen.response"),
        charge(whole.in_charge),
        whole.calls.length > 0 && rows(whole.calls.map((one) => row(one.group, t(`call.${one.reason}`)))),
        notice("unreachable", whole.calls.flatMap((one) => one.unreachable)),
        h(mine ? "button" : "button.primary", { onclick: act(id, "take") }, t(mine ? "take.still" : "take")),
        mine && h("button", { onclick: act(id, "release") }, t("release"))),
      whole.plan && plan(id, whole.plan, active),
      section(t("messages"), thread(whole.messages), writing(id, "say"))),
    h("div.stack",
      active && qualifying(whole),
      crews(whole, active),
      incident(whole),
      !active && section(t("feedback"), thread(whole.feedback), writing(id, "feedback")),
      h("a.button", { href: `/hub/alerts/${id}/report`, target: "_blank" }, t("report")),
      whole.can_mobilise && h("a.button", { href: "#whatif" }, t("screen.whatif"))));
}

export function whatif() {
  const asked = remote("playbook", { once: true });
  const submit = ({ zone, type, severity, ...rest }) =>
    propose("whatif", { zone, type, severity: Number(severity), attributes: attributesIn(rest) });
  return [
    h("h1", t("screen.whatif")),
    asked.data ? h("div.panel.stack", form(submit,
      typeField("fire"),
      h("div.pair",
        field(t("zone"), select("zone", Object.entries(asked.data.zones))),
        field(t("severity"), select("severity", [5, 4, 3, 2, 1].map((level) => [level, choice(level)]), 3))),
      attributeFields(asked.data.attributes),
      h("button.primary", t("propose"))), offer(null)) : waiting(asked),
  ];
}
