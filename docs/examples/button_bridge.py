"""A bridge that raises an alert whenever a file appears, as a button's driver might make one."""

import trio

from bridges import Bridge, BridgeContext, Refusal, Settings


class ButtonSettings(Settings, kw_only=True, frozen=True):
    file: str
    zone: str
    severity: int = 4


class Button(Bridge[ButtonSettings]):
    async def run(self, context: BridgeContext) -> None:
        settings, file = self.settings, trio.Path(self.folder / self.settings.file)
        if not await file.parent.is_dir():
            raise Refusal(f"There is no folder {file.parent}.")
        button = await context.device("help button", "button")
        while True:
            if await file.exists():
                # The same press reported again after a crash has the same source, and so is one alert.
                press = f"button {(await file.stat()).st_mtime_ns}"
                await context.commit(
                    lambda commit, source=press: commit.report(
                        button,
                        "Help",
                        zone=settings.zone,
                        type="help",
                        severity=settings.severity,
                        source=source,
                    )
                )
                await file.unlink()
                context.health("help button", True, "pressed")
            await trio.sleep(0.1)
