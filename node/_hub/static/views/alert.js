// One alert in full: who has answered, the vote, and the timeline.

import { form, h } from "../dom.js";
import { added } from "../extensions.js";
import { icon } from "../icons.js";
import { remote, tap } from "../connection.js";
import { store } from "../store.js";
import { clock, t } from "../i18n.js";
import { answers } from "./home.js";
import { card, choice, CHOICES, english, field, section, select, theirs, waiting } from "./parts.js";

function names(selector, title, people, open) {
  return h(selector, { open: open && people.length > 0 },
    h("summary", title, h("b", people.length)),
    people.length ? h("ul.chips", people.map((name) => h("li", theirs(name)))) : h("p.soft", t("nobody")));
}

const roll = (whole) => section(t("who"),
  h("div",
    names(whole.need_help.length ? "details.urgent" : "details", t("need_help"), whole.need_help, true),
    names("details", t("unconfirmed"), whole.unconfirmed, true),
    names("details", t("are_safe"), whole.safe),
    names("details", t("confirmed"), whole.confirmed),
    names("details", t("stored_by"), whole.stored_by)));

function voting({ alert, ballot, progress }, running) {
  const total = Object.values(progress.votes).reduce((sum, count) => sum + count, 0);
  const option = (value) => {
    const count = progress.votes[value] ?? 0, mine = ballot === value;
    const onclick = () => tap("vote", { id: alert.id, alarm: alert.alarm, choice: value });
    return h("button.ballot", { onclick, "aria-pressed": String(mine), disabled: !store.state.me.voter },
      h("span", choice(value), mine && icon("check")),
      h("meter", { max: total || 1, value: count, "aria-hidden": "true" }),
      h("b", { "aria-hidden": "true" }, count), h("span.unseen", t("vote.count", { count })));
  };
  return section(t("vote"),
    h("div.ballots", CHOICES.filter((value) => alert.active || Number(value)).map(option)),
    running && h("p.soft", t("vote.running", { ...running, seconds: Math.round(running.seconds_left ?? 0) })));
}

const ordering = ({ id, severity, alarm }) => section(t("order"),
  form((fields) => tap("order", { id, alarm, choice: Number(fields.choice) || fields.choice }),
    field(t("severity"), select("choice", CHOICES.map((value) => [value, choice(value)]), severity)),
    h("button.primary", t("order.give"))));

function happened({ name, text, data }) {
  if (name === "ch.demp.alert.start") return t("did.start");
  if (name === "ch.demp.alert.confirm") return t(`did.${data.answer ?? "confirm"}`);
  if (name === "tocsin.poke.reply") return t("did.store");
  if (data.choice) return t("did.vote", { choice: choice(data.choice) });
  return data.status ? `→ ${t(`status.${data.status}`)}, ${choice(data.severity)}` : english(text);
}

const timeline = (entries) => section(t("timeline"),
  h("ol.timeline", [...entries].reverse().map((entry) =>
    h("li", h("time", clock(entry.time)), h("span", h("strong", theirs(entry.actor)), " ", happened(entry))))));

export function alert(id) {
  const asked = remote(`alerts/${encodeURIComponent(id)}`), whole = asked.data;
  const item = store.state.alerts.find((one) => one.alert.id === id), shown = item?.alert ?? whole;
  if (!shown) return [h("h1", t("screen.alert")), waiting(asked)];
  const ours = Boolean(item) && !item.progress.outside;
  const atlas = (format, words) => h("a.button", { href: `/hub/alerts/${id}/atlas.${format}`, target: "_blank" }, words);
  return h("div.columns",
    h("div.stack",
      card(shown, "h1",
        item?.alert.active && answers(item),
        added("alertLink", shown),
        whole?.atlas && h("div.pair", atlas("html", t("atlas")), atlas("csv", t("atlas.csv")))),
      whole ? roll(whole) : waiting(asked)),
    h("div.stack",
      ours && item.response?.in_audience !== false && voting(item, whole?.vote),
      ours && store.state.me.authority && ordering(shown),
      whole && timeline(whole.timeline)));
}
