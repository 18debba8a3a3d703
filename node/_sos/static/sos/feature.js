// What SOS adds to the page.

import { remote } from "../connection.js";
import { h } from "../dom.js";
import { extend } from "../extensions.js";
import { t } from "../i18n.js";
import { icon } from "../icons.js";
import { GUEST, SIGNED_IN, store } from "../store.js";
import { ownCard, theirCard } from "./card.js";
import { listen, recording, sos } from "./screens.js";

// A card has the flag, and an alert in full has its details.
const isSos = (alert) => alert.sos ?? alert.details.sos === true;

function homeLink() {
  const { node, access } = store.state;
  return access > GUEST && [
    node.sos && h("a.button.help", { href: "#sos" }, icon("sos"), t("sos.open")),
    h("a.button.quiet", { href: "#emergency" }, t("screen.emergency")),
  ];
}

extend({
  screens: {
    sos: { view: sos, access: SIGNED_IN },
    listen: { view: listen, access: SIGNED_IN },
    emergency: { view: ownCard, access: SIGNED_IN },
  },
  style: "sos/style.css",
  banner: recording,
  homeLink,
  cardSection: theirCard,
  // Only a responder is let in; anyone else is told why not.
  alertLink: (alert) => isSos(alert) && h("a.button", { href: `#listen=${alert.id}` }, icon("sos"), t("screen.listen")),
  track: (alert) => (isSos(alert) ? remote(`sos/${alert.id}`).data?.track.map(({ position }) => position) : undefined),
});
