"""From a configuration file to bridges, and keeping each one running."""

import difflib
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any, get_args

from msgspec import Meta

from bridges._interface import Bridge, BridgeContext
from bridges._settings import Settings
from node._base.errors import Refusal, first_cause
from node._base.toml import read_toml, settings
from node._runtime.runtime import Runtime

MAX_BRIDGES = 64


class _File(Settings, kw_only=True, frozen=True):
    bridge: Annotated[list[dict[str, Any]], Meta(min_length=1, max_length=MAX_BRIDGES)]


@dataclass(frozen=True)
class Attached:
    name: str
    kind: str
    bridge: Bridge[Any]

    async def __call__(self, node: Runtime) -> None:
        earlier = node.bridges.get(self.name)
        context = BridgeContext(node, self.name, self.kind)
        health = node.bridges[self.name]
        health.state = "running"
        health.restarts = earlier.restarts + 1 if earlier else 0
        try:
            await self.bridge.run(context)
        except Exception as error:
            health.state = "failed"
            health.error = _cause(error)
            raise
        finally:
            health.tests.clear()
        health.state = "finished"


def _cause(error: BaseException) -> str:
    error = first_cause(error)
    # Only these are written for people. Any other text might hold a key.
    return str(error) if isinstance(error, Refusal | OSError) else type(error).__name__


def _plugin(kind: object, place: str) -> type[Bridge[Any]]:
    plugins = entry_points(group="tocsin.bridges")
    if not isinstance(kind, str) or kind not in plugins.names:
        close = difflib.get_close_matches(str(kind).lower(), plugins.names, n=1)
        hint = f"the nearest is {close[0]}" if close else f"the kinds are {', '.join(sorted(plugins.names))}"
        raise Refusal(
            f"{place}: " + (f"there is no kind {kind}" if kind else "it needs `kind`") + f"; {hint}."
        )
    try:
        plugin: type[Bridge[Any]] = plugins[kind].load()
    except ImportError as error:
        raise Refusal(
            f"{place}: the kind {kind} needs {error.name or error}, which is not installed."
        ) from None
    return plugin


def _settings_shape(plugin: type) -> Any:
    bases = (base for parent in plugin.__mro__ for base in vars(parent).get("__orig_bases__", ()))
    return next((shape for base in bases for shape in get_args(base) if isinstance(shape, type)), Settings)


def load(path: Path) -> list[Attached]:
    """A bridge's name keys its devices and saved state. It is its kind, unless the file gives another."""
    attached: dict[str, Attached] = {}
    for number, table in enumerate(read_toml(path, _File).bridge, 1):
        place, kind = f"{path}, bridge[{number}]", table.pop("kind", None)
        plugin, name = _plugin(kind, place), table.pop("name", None)
        if name is None:
            same = sum(one.kind == kind for one in attached.values())
            name = f"{kind} {same + 1}" if same else kind
        if not isinstance(name, str) or not 0 < len(name) <= 40 or name in attached:
            raise Refusal(f"{place}, name: it must be text of up to 40 characters that no other bridge has.")
        chosen = settings(table, _settings_shape(plugin), place)
        try:
            attached[name] = Attached(name, kind, plugin(chosen, path.absolute().parent))
        except Refusal as why:
            raise Refusal(f"{place}: {why}") from None
    return list(attached.values())
