"""How alerts attach to the node."""

from node._alerts import ops, sms
from node._runtime.feature import Feature
from node._runtime.route import Route

ALERTS = Feature(
    routes=[
        Route("GET", "/v1/alerts", ops.list_alerts),
        Route("POST", "/v1/alerts", ops.raise_alert),
        Route("GET", "/v1/alerts/{id}", ops.show_alert),
        Route("POST", "/v1/alerts/{id}/confirm", ops.confirm),
        Route("POST", "/v1/alerts/{id}/vote", ops.vote),
        Route("POST", "/v1/alerts/{id}/set", ops.set_alert),
        Route("POST", "/v1/alerts/{id}/revise", ops.revise_alert),
        Route("POST", "/v1/alerts/{id}/mute", ops.mute),
        Route("POST", "/v1/alerts/{id}/pack", sms.pack),
        Route("POST", "/v1/alerts/unpack", sms.unpack),
    ],
)
