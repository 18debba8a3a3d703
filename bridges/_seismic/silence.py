"""The technical alert for a feed or a station that has stopped."""

from bridges import FALLBACK_ZONE, BridgeContext, Commit
from bridges.toolkit import TECHNICAL_SEVERITY


class SilenceWatchdog:
    def __init__(self, context: BridgeContext, zone: str | None) -> None:
        """`zone` is told when the node has no technical contact."""
        self._context, self._zone = context, zone

    async def tell(self, name: str, category: str, silence: str | None) -> None:
        """Raises one alert however long the silence lasts, and marks it restored at its end."""
        context, key = self._context, f"silent {name}"
        device = await context.device(name, category)
        zone = (await context.query("/v1/settings"))["contact"] or self._zone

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

        await context.commit(tell)
