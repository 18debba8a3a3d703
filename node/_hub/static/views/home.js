// A phone's alerts, and raising one in two taps.

import { form, h } from "../dom.js";
import { added } from "../extensions.js";
import { icon } from "../icons.js";
import { tap } from "../connection.js";
import { changed, GUEST, save, load, store } from "../store.js";
import { t } from "../i18n.js";
import { card, choice, field, select, theirs } from "./parts.js";

const TYPES = ["fire", "medical", "security", "crowd", "flood", "other"];
const SCOPES = ["zone", "system", "federated", "open"];
const USUAL_SEVERITY = 4;
const MAX_MESSAGE = 2000;

function cancelling({ id, alarm }) {
  const ask = (value) => () => {
    store.local.cancelling = value;
    changed();
  };
  const cancel = () => {
    ask(null)();
    tap("cancel", { id, alarm });
  };
  const asked = store.local.cancelling === id;
  return h("div.stack",
    h("button", { onclick: ask(asked ? null : id), "aria-expanded": String(asked) }, t(asked ? "cancel.keep" : "cancel")),
    asked && h("button.primary", { onclick: cancel }, t("cancel.sure")));
}

/** What this person has said about an active alert, as the node has it, and the buttons to say more. */
export function answers({ alert, own, confirmed, answer, progress }) {
  const say = (fields) => () => tap("confirm", { id: alert.id, alarm: alert.alarm, ...fields });
  const option = (word) =>
    h(`button.${word}`, { onclick: say({ answer: word }), "aria-pressed": String(answer === word) },
      answer === word && icon("check"), t(word));
  return h("div.stack",
    h("div.said", { role: "status" },
      own && h("p", t("own", progress)),
      confirmed && h("p", h("strong", t(`said.${answer ?? "confirm"}`)))),
    !own && !confirmed && h("button.primary", { onclick: say({}) }, t("confirm")),
    h("div.pair", option("safe"), option("help")),
    own && cancelling(alert));
}

function counts(progress) {
  const count = (name) => h(progress[name] && name === "need_help" ? "li.urgent" : "li", h("b", progress[name]), t(name));
  return h("ul.counts", ["need_help", "unconfirmed", "confirmed"].map(count));
}

function active(item) {
  const { alert, progress } = item, signedIn = store.state.access > GUEST;
  return card(alert, "h2",
    signedIn && counts(progress),
    answers(item),
    signedIn && !item.own && added("alertLink", alert),
    added("cardSection", item),
    signedIn && h("a.button", { href: `#alert=${alert.id}` }, t(item.response?.in_audience === false ? "screen.alert" : "open")));
}

const cleared = new Set();

function ended(items) {
  const alerts = items.map(({ alert }) => alert);
  const clear = () => {
    save("cursor", Math.max(...alerts.map((alert) => alert.changed)));
    // The node leaves them out from the next connection on.
    for (const alert of alerts) cleared.add(`${alert.id} ${alert.changed}`);
    changed();
  };
  // An alert can be closed while somebody still needs help.
  const details = ({ alert, progress }) => store.state.access > GUEST && [
    progress.need_help > 0 && counts(progress),
    h("a.button", { href: `#alert=${alert.id}` }, t("screen.alert")),
  ];
  return h("section.stack",
    h("div.spread", h("h2", t("ended")), h("button", { onclick: clear }, t("clear"))),
    items.map((item) => card(item.alert, "h3", details(item), added("cardSection", item))));
}

export function home() {
  const { alerts, me } = store.state, up = store.link === "up";
  const open = alerts.filter(({ alert }) => alert.active);
  const closed = alerts.filter(({ alert }) => !alert.active && !cleared.has(`${alert.id} ${alert.changed}`));
  const tiles = TYPES.map((type) => h("a.tile", { href: `#raise=${type}` }, icon(type), t(`type.${type}`)));
  return [
    h("h1.unseen", t("screen.home")),
    h("div.stack", open.length
      ? open.map(active)
      : h(up ? "div.calm" : "div.calm.unknown", icon(up ? "check" : "question"),
        h("div", h("h2", t(up ? "calm" : "calm.unknown")), h("p", theirs(me.zones.map(({ name }) => name).join(", ")))))),
    h("section.stack", h("h2", t("screen.raise")), me.zones.length ? h("div.tiles", tiles) : h("p", t("no_zone"))),
    added("homeLink"),
    closed.length > 0 && ended(closed),
    h("p.soft", t("stay")),
  ];
}

function locating(local) {
  const onchange = ({ target }) => {
    local.locate = target.checked;
    const found = ({ coords }) => {
      local.position = [coords.latitude, coords.longitude];
      changed();
    };
    if (local.locate) navigator.geolocation.getCurrentPosition(found, changed, { enableHighAccuracy: true });
    changed();
  };
  return [
    h("label.check", h("input", { type: "checkbox", onchange }), t("locate")),
    h("p.soft", { role: "status" }, local.locate && t(local.position ? "locate.found" : "locate.waiting")),
  ];
}

export function raise(asked) {
  const { me, access } = store.state, local = store.local, type = TYPES.includes(asked) ? asked : "other";
  if (!me.zones.length) return h("h1", t("no_zone"));
  const send = (fields) => {
    // A trembling double tap is one alert.
    if (local.sent) return;
    local.sent = true;
    save("zone", fields.zone);
    tap("raise", { ...fields, type, severity: Number(fields.severity), position: local.locate ? local.position : null });
    location.replace("#home");
  };
  return form(send,
    h("h1.title", icon(type), t(`type.${type}`)),
    h("button.primary.huge", t("send")),
    h("div.panel.stack",
      h("div.pair",
        field(t("zone"), select("zone", me.zones.map(({ id, name }) => [id, name]), load("zone"))),
        field(t("severity"), select("severity", [5, 4, 3, 2, 1].map((level) => [level, choice(level)]), USUAL_SEVERITY))),
      field(t("message"), h("textarea", { name: "message", rows: 2, maxlength: MAX_MESSAGE })),
      access > GUEST && field(t("scope"), select("scope", SCOPES.map((scope) => [scope, t(`scope.${scope}`)]))),
      isSecureContext && locating(local)),
    h("a.button", { href: "#home" }, t("back")));
}
