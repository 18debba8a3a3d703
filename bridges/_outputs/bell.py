"""Waking a task that has work to look at."""

import trio


class Bell:
    """Keeps a ring that comes while nobody is waiting."""

    def __init__(self) -> None:
        self._event = trio.Event()

    def ring(self) -> None:
        self._event.set()

    async def wait(self) -> None:
        await self._event.wait()
        self._event = trio.Event()
