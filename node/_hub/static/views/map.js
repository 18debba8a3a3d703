// Zones, devices and alerts, drawn to scale from their coordinates alone.

import { h } from "../dom.js";
import { added } from "../extensions.js";
import { remote } from "../connection.js";
import { changed, store } from "../store.js";
import { named, t } from "../i18n.js";
import { choice, row, rows, section, theirs, waiting } from "./parts.js";

const SIZE = 360, MARGIN = 34, METRES_A_DEGREE = 111_195, SMALLEST_SPAN = 40, MAX_LABEL = 22;

/** Metres east and south of an origin, for drawing only. The node works out each zone's outline. */
function projection([latitude, longitude]) {
  const narrowing = Math.cos((latitude * Math.PI) / 180);
  return ([north, east]) => [
    (((east - longitude + 540) % 360) - 180) * narrowing * METRES_A_DEGREE,
    (latitude - north) * METRES_A_DEGREE,
  ];
}

function bounds(points) {
  const along = (axis, pick) => points.reduce((best, point) => pick(best, point[axis]), points[0][axis]);
  const [left, right, top, bottom] = [along(0, Math.min), along(0, Math.max), along(1, Math.min), along(1, Math.max)];
  return { x: (left + right) / 2, y: (top + bottom) / 2, top, span: Math.max(right - left, bottom - top) };
}

function scaleBar(scale) {
  const most = 100 / scale, power = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].map((step) => step * power).find((length) => length <= most);
  return [
    h("path.scale", { d: `M12 ${SIZE - 16}v5h${metres * scale}v-5M${SIZE - 18} 40V24m-4 5l4-5 4 5` }),
    h("text.start", { x: 16, y: SIZE - 17 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`),
    h("text", { x: SIZE - 18, y: 19 }, "N"),
  ];
}

export function drawing(zones, devices, alerts, focus, tracks) {
  const project = projection((focus ?? zones[0])?.outline[0] ?? [...devices, ...alerts][0].position);
  const shapes = zones.map((zone) => [zone, zone.outline.map(project)]);
  const trails = tracks.map((track) => track.map(project));
  const everything = [...trails.flat(), ...shapes.flatMap(([, points]) => points), ...[...devices, ...alerts].map((one) => project(one.position))];
  const frame = bounds(focus ? focus.outline.map(project) : everything);
  const scale = (SIZE - 2 * MARGIN) / Math.max(frame.span, SMALLEST_SPAN);
  /** @param {number[]} point */
  const place = ([x, y]) => [SIZE / 2 + (x - frame.x) * scale, SIZE / 2 + (y - frame.y) * scale];
  const label = (x, y, words) => h("text", { x, y }, [...words].slice(0, MAX_LABEL).join(""));
  const level = (zone) => store.state.alerts.find(({ alert }) => alert.active && alert.zone === zone.name)?.alert.severity;
  return h("svg.chart", { viewBox: `0 0 ${SIZE} ${SIZE}`, role: "img", "aria-label": t("map.label") },
    shapes.map(([zone, points]) => h(`polygon.level${level(zone) ?? 0}`, { points: points.map(place).join(" ") })),
    shapes.map(([zone, points]) => {
      const box = bounds(points.map(place));
      return label(box.x, box.top - 5, level(zone) ? `${zone.name} (${level(zone)})` : zone.name);
    }),
    trails.map((points) => h("polyline", { points: points.map(place).join(" ") })),
    devices.map(({ position }) => {
      const [x, y] = place(project(position));
      return h("rect", { x: x - 4, y: y - 4, width: 8, height: 8 });
    }),
    alerts.map((alert) => {
      const [x, y] = place(project(alert.position));
      return h(`g.level${alert.severity}`, h("circle", { cx: x, cy: y, r: 11 }),
        h("text.number", { x, y: y + 4 }, alert.severity), label(x, y + 25, named("type", alert.type)));
    }),
    scaleBar(scale));
}

export function map() {
  const asked = remote("overview"), local = store.local, title = h("h1", t("screen.map"));
  if (!asked.data) return [title, waiting(asked)];
  const zones = asked.data.zones.filter((zone) => zone.area);
  const devices = asked.data.people.filter((one) => one.position);
  const track = (alert) => added("track", alert).find(Boolean) ?? [];
  const active = store.state.alerts.map(({ alert }) => alert).filter((alert) => alert.active)
    .map((alert) => ({ ...alert, position: track(alert).at(-1) ?? alert.position }));
  const alerts = active.filter((alert) => alert.position);
  if (!zones.length && !devices.length && !alerts.length) return [title, h("p", t("map.empty"))];
  const zoom = (id, words) => {
    const onclick = () => {
      local.zone = id;
      changed();
    };
    return h("button", { onclick, "aria-pressed": String(local.zone === id) }, words);
  };
  const at = ({ position }) => position?.map((degrees) => degrees.toFixed(5)).join(", ");
  return [title, h("div.columns",
    h("div.stack",
      drawing(zones, devices, alerts, zones.find(({ id }) => id === local.zone), alerts.map(track)),
      h("div.chips", zoom(undefined, t("map.all")), zones.map((zone) => zoom(zone.id, theirs(zone.name))))),
    h("div.stack",
      section(t("screen.home"), rows(active.map((one) => row(named("type", one.type), [theirs(one.zone), " ", at(one)], choice(one.severity))))),
      section(t("devices"), rows(devices.map((one) => row(one.name, at(one), theirs(one.category)))))))];
}
