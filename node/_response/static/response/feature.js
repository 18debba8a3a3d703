// What the response adds to the page.

import { h } from "../dom.js";
import { extend } from "../extensions.js";
import { t } from "../i18n.js";
import { GUEST, SIGNED_IN, store } from "../store.js";
import { brief, response, whatif } from "./screens.js";

extend({
  screens: {
    response: { view: response, access: SIGNED_IN },
    whatif: { view: whatif, access: SIGNED_IN },
  },
  homeLink: () => store.state.access > GUEST && h("a.button.quiet", { href: "#whatif" }, t("screen.whatif")),
  cardSection: brief,
});
