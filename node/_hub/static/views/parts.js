// Pieces that several screens share.

import { h } from "../dom.js";
import { icon } from "../icons.js";
import { clock, named, t } from "../i18n.js";

export const CHOICES = [5, 4, 3, 2, 1, "resolve", "cancel"];

export const choice = (value) => (Number(value) ? `${value} ${t(`level.${value}`)}` : t(`level.${value}`));

/** Other people's text: isolated, so that it cannot turn the words around it backwards. */
export const theirs = (text) => h("bdi", String(text).replace(/[\u202a-\u202e\u2066-\u2069]/g, ""));

/** The node's own sentences are not translated. */
export const english = (text) => text && h("span", { lang: "en" }, theirs(text));

export const problem = (title, detail) => h("p.problem", { role: "alert" }, title, " ", english(detail));

export const failure = ({ status, data }) => (status ? problem(t("failed"), data.error) : problem(t("no_answer")));

export const waiting = ({ error = null }) => (error ? problem(t("failed"), error) : h("p.soft", t("loading")));

export const tag = (good, words) => h(`span.tag.${good ? "good" : "doubt"}`, icon(good ? "check" : "question"), words);

export const fault = (words) => h("span.tag.bad", icon("cross"), words);

export const section = (title, ...children) => h("section.panel.stack", h("h2", title), children);

export const rows = (items) => (items.length ? h("ul.rows", items) : h("p.soft", t("none")));

export const row = (name, detail, ...end) =>
  h("li", h("div", h("strong", theirs(name)), detail && h("small", detail)), h("div.end", end));

export const field = (label, control) => h("label.field", h("span", label), control);

export const select = (name, options, chosen) =>
  h("select", { name }, options.map(([value, words]) => h("option", { value, selected: value === chosen }, words)));

/** As a number, a word and bars, so that colour is never the only sign. */
export function severity(level) {
  const bars = [1, 2, 3, 4, 5].map((step) => h(step <= level ? "i.on" : "i"));
  return h("span.severity", h("span.bars", { "aria-hidden": "true" }, bars), choice(level));
}

export const kind = (alert) => theirs(named("type", alert.type));

export const facts = (alert) => [
  alert.drill && h("p.flag.drill", t("drill")),
  alert.called && alert.active && h("p.flag", t(`call.${alert.called.reason}`), " · ", theirs(alert.called.as)),
  alert.restored && alert.active && h("p.flag", t("restored")),
  h("p.where", h("strong", theirs(alert.zone)), ` · ${clock(alert.time)} · `, t(`status.${alert.status}`),
    alert.provisional && ` · ${t("provisional")}`),
  alert.message && h("p.message", theirs(alert.message)),
  // The standing comes first, and in a shape that no name can take.
  h("p.raiser", tag(alert.verified, t(`standing.${alert.standing}`)), theirs(alert.raiser)),
];

export const card = (alert, heading, ...children) =>
  h(`article.card.level${alert.active ? alert.severity : 0}`, { key: alert.id },
    h("div.band", h(heading, icon(alert.type), kind(alert)), alert.active ? severity(alert.severity) : t(`status.${alert.status}`)),
    h("div.stack", facts(alert), children));
