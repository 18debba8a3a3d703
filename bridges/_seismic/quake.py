"""What is known of an earthquake, from whatever source."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from msgspec import Struct

LOCAL = "local stations"

# The largest standard errors of a reliable solution. Each is worth about half a degree of intensity.
MAX_EPICENTRE_ERROR_KM, MAX_DEPTH_ERROR_KM, MAX_MAGNITUDE_ERROR = 5.0, 5.0, 0.3

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Kind = Literal["earthquake", "blast", "other", "retracted"]


class Shaking(Struct, frozen=True, kw_only=True):
    """What one station felt. The position is the station's: where the shaking came from is not known."""

    station: str
    time: float
    lat: float
    lon: float
    pga: float
    pgv: float
    intensity: float
    at_least: bool = False
    """The record was clipped, cut short or only vertical."""

    def view(self) -> dict[str, Any]:
        """With the keys of an earthquake, so that one list holds both."""
        return {
            "id": f"{self.station}-{moment(self.time):%Y%m%dT%H%M%S}",
            "time": iso(self.time),
            **dict.fromkeys(("lat", "lon", "depth_km", "magnitude")),
            "kind": "shaking",
            "station": self.station,
            "intensity": self.intensity,
            "pga_m_s2": self.pga,
            "pgv_m_s": self.pgv,
        }


class Quake(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One agency's solution."""

    id: str
    time: float
    lat: float
    lon: float
    depth_km: float | None = None
    magnitude: float | None = None
    magnitude_type: str | None = None
    kind: Kind = "earthquake"
    region: str = ""
    agency: str = ""
    aliases: tuple[str, ...] = ()
    updated: float | None = None
    reviewed: bool = False
    rms: float | None = None
    gap: float | None = None
    phases: int | None = None
    reliable: bool = True
    pga: float | None = None
    pgv: float | None = None
    at_least: bool = False
    """The magnitude is only a lower bound."""
    epicentre_error_km: float | None = None
    depth_error_km: float | None = None
    magnitude_error: float | None = None
    recorded: tuple[Shaking, ...] = ()
    """What our own stations measured of it."""

    def view(self) -> dict[str, Any]:
        names = ("lat", "lon", "depth_km", "magnitude", "magnitude_type", "kind", "region", "phases")
        return {
            "id": self.id,
            "time": iso(self.time),
            **{name: getattr(self, name) for name in names},
            "rms_s": self.rms,
            "gap_deg": self.gap,
            "reliable": self.reliable,
            "at_least": self.at_least,
            "epicentre_error_km": self.epicentre_error_km,
            "depth_error_km": self.depth_error_km,
            "magnitude_error": self.magnitude_error,
            "pga_m_s2": self.pga,
            "pgv_m_s": self.pgv,
        }


def moment(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)


def iso(time: float) -> str:
    return moment(time).isoformat(timespec="microseconds").replace("+00:00", "Z")


def seconds(text: str) -> float:
    """Seismologists' times are UTC, whether or not they say so."""
    try:
        parsed = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a time such as 2027-06-21T18:00:00Z") from None
    return (parsed.replace(tzinfo=parsed.tzinfo or UTC) - _EPOCH).total_seconds()
