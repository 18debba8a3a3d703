// The full-screen alarm. It rings once for each alarm of an alert, and until somebody answers it.

import { announce, h, patch } from "../dom.js";
import { icon } from "../icons.js";
import { tap } from "../connection.js";
import { audible, chime, ring } from "../siren.js";
import { changed, GUEST, save, load, store } from "../store.js";
import { named, t } from "../i18n.js";
import { choice, facts, kind, severity } from "./parts.js";

const MAX_HEARD = 1000;
// A finger already on its way down must not answer an alarm that nobody has read.
const GUARD_MS = 600;

const dialog = /** @type {HTMLDialogElement} */ (document.getElementById("alarm"));
const statuses = new Map(), needy = new Map();
let shown, shownAt;

// On the phone and not the node, so that an alarm can be silenced with the node gone.
function hear({ id, alarm }) {
  const others = load("heard", []).filter(([other]) => other !== id);
  save("heard", [...others, [id, alarm]].slice(-MAX_HEARD));
}

function noteCallsForHelp() {
  for (const { alert, progress } of store.state?.alerts ?? []) {
    const count = progress?.need_help ?? 0;
    if (store.state.access > GUEST && count > (needy.get(alert.id) ?? 0)) {
      announce(`${t("need_help")}: ${count}, ${alert.zone}`);
      chime();
    }
    needy.set(alert.id, count);
  }
}

function ringing() {
  const heard = new Map(load("heard", []));
  return (store.state?.alerts ?? []).filter(({ alert, own, confirmed }) => {
    const words = `${named("type", alert.type)}, ${alert.zone}: ${t(`status.${alert.status}`)}, ${choice(alert.severity)}`;
    if ((statuses.get(alert.id) ?? words) !== words) announce(words);
    statuses.set(alert.id, words);
    if (!alert.active || alert.muted || heard.get(alert.id) === alert.alarm) return false;
    const known = (own || confirmed) && !heard.has(alert.id) && alert.status !== "escalated" && !alert.called;
    if (!known && alert.needs_confirmation) return true;
    hear(alert);
    announce(words);
    if (!known) chime();
    return false;
  });
}

function screen(alert, others) {
  const ready = performance.now() - shownAt >= GUARD_MS;
  const button = (selector, fields, ...children) => {
    const onclick = () => {
      if (!ready) return;
      hear(alert);
      if (fields) tap("confirm", { id: alert.id, alarm: alert.alarm, ...fields });
      changed();
    };
    return h(selector, { onclick, "aria-disabled": !ready && "true" }, children);
  };
  return h(`div.alarm.level${alert.severity}`, { key: shown },
    h("div.head", { tabindex: -1, autofocus: true },
      h("span.halo", icon(alert.type)), h("h1", { id: "alarm-title" }, kind(alert)), severity(alert.severity)),
    h("div.panel.stack", { id: "alarm-text", tabindex: 0 }, facts(alert)),
    h("div.stack.answers",
      store.link === "lost" && h("p", t("link.lost")),
      !audible() && h("p", t("sound")),
      others > 0 && h("p", t("more", { count: others })),
      button("button.huge", {}, icon("check"), t("confirm")),
      h("div.pair", button("button.safe", { answer: "safe" }, t("safe")), button("button.help", { answer: "help" }, t("help"))),
      button("button.quiet", null, t("silence"))));
}

export function sound() {
  const [first, ...others] = ringing();
  ring(Boolean(first));
  noteCallsForHelp();
  const name = first && `${first.alert.id} ${first.alert.alarm}`, fresh = name !== shown;
  if (fresh) {
    [shown, shownAt] = [name, performance.now()];
    setTimeout(changed, GUARD_MS + 20);
  }
  // Opened anew for each alarm, so that a screen reader reads each one.
  if (fresh && dialog.open) dialog.close();
  patch(dialog, first ? [screen(first.alert, others.length)] : []);
  if (first && !dialog.open) dialog.showModal();
}

// Escape and a phone's back gesture close any dialog; this one comes back until it is answered.
dialog.addEventListener("close", changed);
