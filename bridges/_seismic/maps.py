"""The atlas's two maps, as SVG in greys that survive a monochrome printer."""

import math
from html import escape
from itertools import product

import numpy as np

from bridges._seismic import projection
from bridges._seismic.intensity import degree, predict, roman
from bridges._seismic.scenario import Outcome, Scenario
from bridges.toolkit import inert

MARGIN = 34
# Each map is drawn for paper and for a phone, since one that is scaled down has writing too small to read.
SIZES = {"broad": (700, 400), "narrow": (320, 400)}
MAX_DRAWN = 2000
MAX_LABELS = 30
# The worst hit get a pointer where there is no room beside them.
ALWAYS_NAMED = 5
LABEL_LETTERS = 24
LEAST_SPAN_KM = 10.0

# The least share of buildings that are uninhabitable, and its fill.
_SHADES = (
    (0.2, "#000", "20% or more"),
    (0.05, "#888", "5 to 20%"),
    (0.01, "#ccc", "1 to 5%"),
    (0, "#fff", "under 1%"),
)

_Box = tuple[float, float, float, float]


class _Sheet:
    def __init__(self, scenario: Scenario, places: list[Outcome], size: str) -> None:
        self._size = size
        self.width, self.height = SIZES[size]
        quake = scenario.quake
        east, north = projection.project(
            (quake.lat, quake.lon), [p.lat for p in places], [p.lon for p in places]
        )
        (west, right), (south, top) = ((min(0, axis.min()), max(0, axis.max())) for axis in (east, north))
        self.scale = min(
            (self.width - 2 * MARGIN) / max(right - west, LEAST_SPAN_KM),
            (self.height - 2 * MARGIN) / max(top - south, LEAST_SPAN_KM),
        )
        self.x, self.y = (
            self.width / 2 - (west + right) / 2 * self.scale,
            self.height / 2 + (south + top) / 2 * self.scale,
        )
        self.spots = list(zip(places, self.x + east * self.scale, self.y - north * self.scale, strict=True))
        self.parts: list[str] = []
        self._under_writing = 0
        self._taken: list[_Box] = [
            (self.x - 10, self.y - 10, self.x + 10, self.y + 10),
            (0, self.height - 36, self.width / 4 + 30, self.height),
            (self.width - 44, 0, self.width, 30),
        ]

    def circle(self, x: float, y: float, radius: float, style: str) -> None:
        self.parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {style}/>')
        self._under_writing = len(self.parts)

    def write(self, x: float, y: float, text: str, size: int = 12, style: str = "") -> bool:
        """Centred, unless it would cover other writing or leave the map."""
        half = 0.31 * size * len(text) + 2
        box = (x - half, y - 0.6 * size, x + half, y + 0.6 * size)
        if not (0 < box[0] < box[2] < self.width and 0 < box[1] < box[3] < self.height) or any(
            box[0] < other[2] and other[0] < box[2] and box[1] < other[3] and other[1] < box[3]
            for other in self._taken
        ):
            return False
        self._taken.append(box)
        # An outline alone does not lift a name off a crowd of places.
        if not style:
            self.parts.append(
                f'<rect x="{box[0]:.0f}" y="{box[1]:.0f}" width="{2 * half:.0f}" height="{1.2 * size:.0f}" '
                'rx="3" fill="#fff" fill-opacity=".9"/>'
            )
        self.parts.append(
            f'<text x="{x:.0f}" y="{y + size / 3:.0f}" font-size="{size}" {style}>{escape(text)}</text>'
        )
        return True

    def name_places(self, radii: list[float]) -> None:
        named = list(zip(self.spots, radii, strict=True))[:MAX_LABELS]
        # In a crowd the lesser places give way to the names of the worst hit.
        self._taken += [(x - r, y - r, x + r, y + r) for (_, x, y), r in named[:ALWAYS_NAMED]]
        for rank, ((place, x, y), radius) in enumerate(named):
            name = inert(place.name)
            name = name if len(name) <= LABEL_LETTERS else f"{name[: LABEL_LETTERS - 1]}…"
            aside, above = radius + 4 * len(name) + 3, radius + 8
            for dx, dy in ((0, -above), (0, above), (aside, 0), (-aside, 0)):
                if self.write(x + dx, y + dy, name):
                    break
            else:
                if rank < ALWAYS_NAMED:
                    self._point_at(x, y, name)

    def _point_at(self, x: float, y: float, name: str) -> None:
        for reach, turn in product((35, 55, 80, 110, 150), np.radians(range(90, 450, 30))):
            dx, dy = reach * math.cos(turn), reach * math.sin(turn)
            if self.write(x + dx, y + dy, name):
                self.parts.insert(
                    self._under_writing, f'<path d="M{x:.1f} {y:.1f}l{dx:.1f} {dy:.1f}" stroke="#000"/>'
                )
                return

    def finish(self, title: str) -> str:
        most = self.width / 4 / self.scale
        power = 10 ** math.floor(math.log10(most))
        km = max(step * power for step in (1, 2, 5) if step * power <= most)
        points = [(size, turn * math.pi / 5) for turn, size in enumerate((11, 4.5) * 5)]
        star = " ".join(f"{self.x + r * math.sin(a):.1f},{self.y - r * math.cos(a):.1f}" for r, a in points)
        bar = round(km * self.scale, 1)
        return (
            f'<svg class="{self._size}" viewBox="0 0 {self.width} {self.height}" '
            f'role="img" aria-label="{title}">{"".join(self.parts)}'
            f'<polygon points="{star}" stroke="#fff"/>'
            f'<path d="M14 {self.height - 18}v6h{bar}v-6" fill="none" stroke="#000" stroke-width="2"/>'
            f'<text x="{14 + bar / 2}" y="{self.height - 18}" font-size="12">{km:g} km</text>'
            f'<text x="{self.width - 22}" y="22" font-size="13">N ↑</text></svg>'
        )


def intensity_map(scenario: Scenario) -> str:
    return "".join(_intensity_map(scenario, size) for size in SIZES)


def damage_map(scenario: Scenario) -> str:
    return "".join(_damage_map(scenario, size) for size in SIZES)


def _intensity_map(scenario: Scenario, size: str) -> str:
    ranked = scenario.ranked()[:MAX_DRAWN]
    sheet = _Sheet(scenario, ranked, size)
    reach = np.linspace(0, 2 * max(sheet.width, sheet.height) / sheet.scale, 2000)
    felt = predict(scenario.model, scenario.quake, reach)
    degrees = range(degree(felt[-1]), degree(felt[0]) + 1)
    radii = [float(reach[felt + 0.5 >= one][-1]) * sheet.scale for one in degrees]
    for one, radius in zip(degrees, radii, strict=True):
        grey = 255 - 17 * min(6, max(0, one - 4))
        sheet.circle(
            sheet.x, sheet.y, radius, f'fill="rgb({grey},{grey},{grey})" stroke="#444" stroke-dasharray="5 3"'
        )
    for _, x, y in sheet.spots:
        sheet.circle(x, y, 2.5, 'stroke="#fff" stroke-width=".6"')
    dots = np.array([spot[1:] for spot in sheet.spots])
    for one, outer, inner in zip(degrees, radii, [*radii[1:], 0], strict=True):
        turns, middle = np.radians(np.arange(0, 360, 10)), min((outer + inner) / 2, inner + 40)
        ring = np.column_stack([sheet.x + middle * np.cos(turns), sheet.y + middle * np.sin(turns)])
        emptiest = np.argsort(-np.linalg.norm(ring[:, None] - dots, axis=2).min(1))
        for x, y in ring[emptiest]:
            if sheet.write(x, y, roman(one), 20, 'class="degree"'):
                break
    sheet.name_places([3.0] * len(ranked))
    return sheet.finish("Map of the expected shaking")


def _damage_map(scenario: Scenario, size: str) -> str:
    ranked = scenario.ranked()[:MAX_DRAWN]
    harmed = [one for one in ranked if one.uninhabitable_share] or ranked
    sheet = _Sheet(scenario, harmed, size)
    homeless = [one.harm["homeless"][1] if one.harm else 0 for one in harmed]
    # Together the circles may cover a quarter of the map.
    share = sum(homeless) / max(*homeless, 1)
    largest = min(20.0, math.sqrt(sheet.width * sheet.height / 4 / math.pi / max(share, 1)))
    radii = [max(3.5, largest * math.sqrt(count / max(*homeless, 1))) for count in homeless]
    for (place, x, y), radius in zip(sheet.spots, radii, strict=True):
        fill = next(fill for least, fill, _ in _SHADES if place.uninhabitable_share >= least)
        sheet.circle(x, y, radius, f'fill="{fill}" stroke="#000"')
    sheet.name_places(radii)
    return sheet.finish("Map of the expected damage")


def damage_key() -> str:
    return " ".join(
        f'<svg class="key" viewBox="0 0 12 12" aria-hidden="true"><circle cx="6" cy="6" r="5" fill="{fill}" '
        f'stroke="#000"/></svg>&nbsp;{words}'
        for _, fill, words in _SHADES
    )
