"""A program that stops, with all its children, when we stop it and also when this process is killed."""

import os
import signal
import subprocess
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import trio

GRACE_SECONDS = 2.0

# It leads the group, and waits on a pipe from us. The system closes that pipe however we die.
_GUARD = f"trap '' TERM HUP INT; read -r _; kill -TERM 0; sleep {GRACE_SECONDS:.0f}; kill -KILL 0"


def _signal(group: int, number: signal.Signals) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


async def _open(line: Sequence[str], folder: Path, group: int) -> trio.Process:
    # The stubs that libp2p installs for trio are older than the last keyword.
    process: trio.Process = await trio.lowlevel.open_process(  # type: ignore[call-overload]
        line,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        process_group=group,
    )
    return process


async def _reap(process: trio.Process) -> None:
    process.kill()
    await process.wait()
    if process.stdin is not None:
        await process.stdin.aclose()


@asynccontextmanager
async def guarded(line: Sequence[str], folder: Path) -> AsyncIterator[trio.Process]:
    """On leaving, the group gets SIGTERM, so that it can drop a relay, and then SIGKILL."""
    guard = await _open(["/bin/sh", "-c", _GUARD], folder, 0)
    process = None
    try:
        process = await _open(line, folder, guard.pid)
        yield process
    finally:
        with trio.CancelScope(shield=True):
            _signal(guard.pid, signal.SIGTERM)
            if process is not None:
                with trio.move_on_after(GRACE_SECONDS):
                    await process.wait()
            _signal(guard.pid, signal.SIGKILL)
            for one in filter(None, (process, guard)):
                await _reap(one)
