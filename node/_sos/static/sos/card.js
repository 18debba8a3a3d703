// The emergency card: one's own, and that of the person whose alert one is in charge of.

import { call } from "../connection.js";
import { form, h } from "../dom.js";
import { t } from "../i18n.js";
import { changed, store } from "../store.js";
import { failure, field, row, rows, theirs, waiting } from "../views/parts.js";

const FIELDS = ["phone", "contacts", "medical"];
const MAX_TEXT = 1400;

// Never by `tap`, which would leave the card in the phone's storage. The answer is forgotten with the screen.
async function ask(name, path, fields) {
  const local = store.local;
  local[name] = {};
  local[name] = await call(path, fields);
  changed();
}

export function ownCard() {
  const local = store.local, title = h("h1", t("screen.emergency"));
  if (!local.card) ask("card", "emergency-card", {});
  if (!local.card.ok) return [title, "status" in local.card ? failure(local.card) : waiting({})];
  const input = (name) =>
    field(t(`card.${name}`), h("textarea", { name, rows: name === "phone" ? 1 : 3, maxlength: MAX_TEXT, autocomplete: "off" }, local.card.data[name]));
  return [title, h("div.panel.stack",
    h("p", t("card.explained")),
    form((fields) => ask("saved", "emergency-card", fields), FIELDS.map(input), h("button.primary", t("card.save"))),
    local.saved?.ok ? h("p.said", { role: "status" }, t("card.saved")) : local.saved && "status" in local.saved && failure(local.saved))];
}

/** On an alert's card. */
export function theirCard({ alert, emergency_card: card }) {
  if (!card) return false;
  const name = `card ${alert.id}`, opened = card.can_open && store.local[name];
  const shown = (one) => [
    h("p.message", theirs(one.name)),
    rows(FIELDS.filter((key) => one[key]).map((key) => row(one[key], t(`card.${key}`)))),
  ];
  return h("div.stack",
    opened?.ok ? opened.data.cards.map(shown)
      : card.can_open && h("button", { onclick: () => ask(name, "emergency-card/open", { id: alert.id }) }, t("card.open")),
    opened && "status" in opened && !opened.ok && failure(opened),
    card.opened_by.length > 0 && h("p.soft", t("card.opened_by"), " ", theirs(card.opened_by.join(", "))));
}
