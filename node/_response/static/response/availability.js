// Who and what can be sent: a person's own word, and the list of everyone's.

import { form, h } from "../dom.js";
import { remote, tap } from "../connection.js";
import { language, t } from "../i18n.js";
import { fault, field, row, rows, section, tag, waiting } from "../views/parts.js";

const dayAndTime = new Intl.DateTimeFormat(language, { dateStyle: "medium", timeStyle: "short" });

const say = (fields) => () => tap("availability", fields);

const untilWhen = ({ until }) => until && t("ready.until", { time: dayAndTime.format(new Date(until)) });

const stateTag = ({ state }, away) => (state === "away" ? fault(t(away)) : tag(true, t(`ready.${state}`)));

function own(me) {
  const button = (state) => h("button", { onclick: say({ state }), "aria-pressed": String(me.state === state) }, t(`ready.${state}`));
  return section(t("ready.you"),
    h("p.said", { role: "status" }, stateTag(me, "ready.away"), " ", untilWhen(me)),
    h("div.pair", button("on_duty"), button("available")),
    form(({ until }) => say({ state: "away", until: until ? new Date(until).toISOString() : null })(),
      field(t("ready.back"), h("input", { name: "until", type: "datetime-local" })),
      h("button", { "aria-pressed": String(me.state === "away") }, t("ready.away"))),
    h("p.soft", t("ready.explained")));
}

function entry(one, away, mayChange) {
  const isAway = one.state === "away", words = t(isAway ? "ready.put_back" : "ready.take_out");
  const change = say({ name: one.name, state: isAway ? "available" : "away" });
  return row(one.name, [stateTag(one, away), " ", [one.station, untilWhen(one)].filter(Boolean).join(" · ")],
    mayChange && h("button", { onclick: change, "aria-label": `${one.name}: ${words}` }, words));
}

export function availability() {
  const asked = remote("availability"), whole = asked.data, title = h("h1", t("screen.availability"));
  if (!whole) return [title, waiting(asked)];
  return [title, h("div.columns",
    h("div.stack", own(whole.me), section(t("ready.vehicles"), rows(whole.vehicles.map((one) => entry(one, "ready.out", true))))),
    section(t("screen.people"), rows(whole.people.map((one) => entry(one, "ready.away", whole.for_others)))))];
}
