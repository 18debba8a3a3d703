"""The HTTP API as a table: each route is one node operation."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

from node._admin import bridges, log, peers, settings, status
from node._alerts import ops as alerts
from node._alerts import sms
from node._core.lookup import validated
from node._hub import ops as hub
from node._response import ops as response
from node._response import ops_playbook as playbook
from node._response.ops_threaded import load_playbook, propose_crews, write_report
from node._runtime.runtime import Runtime
from node._sos import ops as sos
from node._trust import enrol, members
from node._trust import revoke as revocation
from node._zones import ops as zones


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    operation: Callable[..., Any]

    @cached_property
    def shape(self) -> Any:
        return get_type_hints(self.operation)["request"]

    async def call(self, node: Runtime, fields: object) -> Any:
        # A query string has only text, so only there may "5" stand for 5.
        request = validated(fields, self.shape, strict=self.method != "GET")
        if inspect.iscoroutinefunction(self.operation):
            return await self.operation(node, request)
        return await (node.read if self.method == "GET" else node.write)(self.operation, request)


ROUTES = [
    Route("GET", "/v1/status", status.status),
    Route("GET", "/v1/settings", settings.show_settings),
    Route("POST", "/v1/settings", settings.configure),
    Route("GET", "/v1/policy", settings.show_policy),
    Route("POST", "/v1/policy", settings.set_policy),
    Route("GET", "/v1/peers", status.list_peers),
    Route("POST", "/v1/peers", peers.add_peer),
    Route("POST", "/v1/peers/remove", status.forget_peer),
    Route("POST", "/v1/probe", peers.probe),
    Route("GET", "/v1/alerts", alerts.list_alerts),
    Route("POST", "/v1/alerts", alerts.raise_alert),
    Route("GET", "/v1/alerts/{id}", alerts.show_alert),
    Route("POST", "/v1/alerts/{id}/confirm", alerts.confirm),
    Route("POST", "/v1/alerts/{id}/vote", alerts.vote),
    Route("POST", "/v1/alerts/{id}/set", alerts.set_alert),
    Route("POST", "/v1/alerts/{id}/revise", alerts.revise_alert),
    Route("POST", "/v1/alerts/{id}/mute", alerts.mute),
    Route("POST", "/v1/alerts/{id}/pack", sms.pack),
    Route("POST", "/v1/alerts/unpack", sms.unpack),
    Route("GET", "/v1/alerts/{id}/response", response.show_response),
    Route("POST", "/v1/alerts/{id}/response", response.respond),
    Route("GET", "/v1/alerts/{id}/report", write_report),
    Route("GET", "/v1/playbook", playbook.show_playbook),
    Route("POST", "/v1/playbook", load_playbook),
    Route("POST", "/v1/mobilise", propose_crews),
    Route("GET", "/v1/zones", zones.list_zones),
    Route("POST", "/v1/zones", zones.create_zone),
    Route("POST", "/v1/zones/join", zones.join_zone),
    Route("POST", "/v1/zones/leave", zones.leave_zone),
    Route("POST", "/v1/zones/admit", zones.admit),
    Route("GET", "/v1/entities", members.list_local),
    Route("POST", "/v1/entities", members.add_entity),
    Route("POST", "/v1/devices", members.add_device),
    Route("GET", "/v1/trust", members.list_trust),
    Route("POST", "/v1/trust/grant", members.promote),
    Route("POST", "/v1/trust/revoke", revocation.revoke),
    Route("POST", "/v1/trust/leave", revocation.leave),
    Route("POST", "/v1/trust/invite", enrol.invite),
    Route("GET", "/v1/trust/invitation", enrol.invitation_state),
    Route("POST", "/v1/trust/accept", peers.accept),
    Route("GET", "/v1/trust/card", enrol.card),
    Route("POST", "/v1/trust/admit", enrol.admit_card),
    Route("GET", "/v1/trust/origins", enrol.list_origins),
    Route("POST", "/v1/trust/origins/remove", enrol.forget_origin),
    Route("GET", "/v1/bridges", bridges.list_bridges),
    Route("GET", "/v1/hub", hub.hub_status),
    Route("POST", "/v1/hub/poster", hub.make_poster),
    Route("POST", "/v1/hub/signin", hub.sign_in),
    Route("POST", "/v1/hub/signout", hub.sign_out),
    Route("GET", "/v1/sos", sos.list_recordings),
    Route("POST", "/v1/sos", sos.trigger_sos),
    Route("POST", "/v1/sos/settings", sos.configure_sos),
    Route("GET", "/v1/sos/{id}", sos.show_recording),
    Route("POST", "/v1/sos/{id}/feed", sos.feed_recording),
    Route("POST", "/v1/sos/{id}/listen", sos.listen_to_recording),
    Route("POST", "/v1/sos/{id}/reply", sos.reply_to_recording),
    Route("GET", "/v1/log", log.read_log),
    Route("POST", "/v1/log/verify", log.verify_log),
]
