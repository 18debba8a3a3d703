"""How SOS attaches to the node. A node where it is off loads its routes, the cards and the relay."""

from functools import partial

from node._runtime.feature import Feature, HubExtension
from node._runtime.route import Route
from node._sos import cards, ops, tables


def _hub() -> HubExtension:
    from node._sos.hub import EXTENSION

    return EXTENSION


SOS = Feature(
    routes=[
        Route("GET", "/v1/sos", ops.list_recordings),
        Route("POST", "/v1/sos", ops.trigger_sos),
        Route("POST", "/v1/sos/settings", ops.configure_sos),
        Route("GET", "/v1/sos/{id}", ops.show_recording),
        Route("POST", "/v1/sos/{id}/feed", ops.feed_recording),
        Route("POST", "/v1/sos/{id}/listen", ops.listen_to_recording),
        Route("POST", "/v1/sos/{id}/reply", ops.reply_to_recording),
        Route("POST", "/v1/emergency-card", cards.keep_card),
        Route("POST", "/v1/alerts/{id}/emergency-card", cards.open_card),
    ],
    tables=[tables.TRIGGERS, tables.CARDS],
    agent=cards.CardAgent,
    start=lambda startup: {"SOS": partial(ops.serve, startup.node)},
    hub=_hub,
    not_backed_up=(tables.SPOOL_FILE,),
)
