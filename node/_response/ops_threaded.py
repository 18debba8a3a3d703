"""The slow parts of a response, each in a thread: reading a playbook, choosing crews, writing a report."""

from functools import partial
from pathlib import Path

import trio

from node._admin.log import MAX_LOG_PAGE, ReadLog, read_log
from node._alerts.ops import OnAlert, show_alert
from node._alerts.view import AlertView
from node._base.errors import Refusal
from node._base.requests import View
from node._core.core import Core
from node._core.journal import EntryView
from node._response import loading, report
from node._response import ops as response
from node._response import ops_mobilise as mobilise
from node._response import ops_playbook as playbook
from node._response.view import ResponseView
from node._runtime.runtime import Runtime

MAX_REPORT_ENTRIES = 20_000

# One problem at a time, so that the solver never takes more than one core from the alerts.
_SOLVER = trio.CapacityLimiter(1)


async def load_playbook(node: Runtime, request: playbook.LoadPlaybook) -> playbook.PlaybookLoaded:
    """`file` is a path on the node's machine."""
    if "\0" in request.file:
        raise Refusal("That is not the name of a file.")
    book, warnings = await trio.to_thread.run_sync(loading.read_playbook, Path(request.file))
    return await node.write(playbook.install, request, book, warnings)


async def propose_crews(node: Runtime, request: mobilise.Mobilise) -> mobilise.Mobilisation:
    question = await node.read(mobilise.ask, request)
    return await trio.to_thread.run_sync(mobilise.answer, question, limiter=_SOLVER)


class ReportPage(View, kw_only=True, frozen=True):
    id: str
    html: str


async def write_report(node: Runtime, request: OnAlert) -> ReportPage:
    def read(core: Core) -> tuple[AlertView, ResponseView, int]:
        alert = show_alert(core, request)
        record = core.alerts.record(bytes.fromhex(alert.id))
        return alert, response.show_response(core, request), record.seq - 1 if record else 0

    alert, responded, after = await node.read(read)
    log: list[EntryView] = []
    while len(log) < MAX_REPORT_ENTRIES:
        page = await read_log(node, ReadLog(after=after, alert=alert.id, limit=MAX_LOG_PAGE))
        if not page:
            break
        log += page
        after = page[-1].seq
    whole = len(log) < MAX_REPORT_ENTRIES
    write = partial(report.page, node.core.state.name, alert, responded, log, whole=whole)
    return ReportPage(id=alert.id, html=await trio.to_thread.run_sync(write))
