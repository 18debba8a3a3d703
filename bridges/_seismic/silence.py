"""The technical alert for a feed or a station that has stopped."""

from bridges._commit import FALLBACK_ZONE
from bridges._interface import Commit, Port
from node._core.reporting import TECHNICAL_SEVERITY


class Lookout:
    def __init__(self, port: Port, zone: str | None) -> None:
        """`zone` is told when the node has no technical contact."""
        self._port, self._zone = port, zone

    async def tell(self, name: str, category: str, silence: str | None) -> None:
        """Raises one alert however long the silence lasts, and marks it restored at its end."""
        port, key = self._port, f"silent {name}"
        device = await port.device(name, category)
        zone = (await port.query("/v1/settings"))["contact"] or self._zone

        def tell(commit: Commit) -> None:
            alert = commit.get(key, str)
            if silence and alert is None:
                report = commit.report(
                    device,
                    silence,
                    zone=zone or FALLBACK_ZONE,
                    type="technical",
                    severity=TECHNICAL_SEVERITY,
                    scope="zone" if zone else "federated",
                )
                commit.put(key, report.alert)
            elif alert and not silence:
                commit.revise(device, alert, restored=True)
                commit.delete(key)

        await port.commit(tell)
