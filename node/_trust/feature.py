"""How trust attaches to the node."""

from node._runtime.feature import Feature
from node._runtime.route import Route
from node._trust import accept, enrol, members, revoke

TRUST = Feature(
    routes=[
        Route("GET", "/v1/entities", members.list_local),
        Route("POST", "/v1/entities", members.add_entity),
        Route("POST", "/v1/devices", members.add_device),
        Route("GET", "/v1/trust", members.list_trust),
        Route("POST", "/v1/trust/grant", members.promote),
        Route("POST", "/v1/trust/revoke", revoke.revoke),
        Route("POST", "/v1/trust/leave", revoke.leave),
        Route("POST", "/v1/trust/invite", enrol.invite),
        Route("GET", "/v1/trust/invitation", enrol.invitation_state),
        Route("POST", "/v1/trust/accept", accept.accept),
        Route("GET", "/v1/trust/card", enrol.card),
        Route("POST", "/v1/trust/admit", enrol.admit_card),
        Route("GET", "/v1/trust/origins", enrol.list_origins),
        Route("POST", "/v1/trust/origins/remove", enrol.forget_origin),
    ],
)
