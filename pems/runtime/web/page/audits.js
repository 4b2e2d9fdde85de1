// Each output's error at its tests and readings, against the limit of its next audit.
import { el, known, muted, note, pill } from "./elements.js";

const WIDTH = 640, HEIGHT = 220, LEFT = 46, RIGHT = 14, TOP = 8, BOTTOM = 24;
const signed = (share, places = 0) => `${share < 0 ? "−" : "+"}${Math.abs(100 * share).toFixed(places)} %`;
const instant = (point) => Date.parse(`${point.time.slice(0, 16)}Z`);

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2));
  return node;
}

function chart(name, { measurements, path, latest, expected, limit, test }) {
  const points = [...measurements, ...path, expected], times = points.map(instant);
  const first = Math.min(...times), span = Math.max(...times) - first || 1;
  const reach = 1.12 * Math.max(limit ?? 0, 0.02, ...points.map((point) => Math.abs(point.error)), Math.abs(expected.low), Math.abs(expected.high));
  const x = (point) => LEFT + 8 + ((instant(point) - first) / span) * (WIDTH - LEFT - RIGHT - 16);
  const y = (share) => TOP + ((1 - Math.min(Math.max(share / reach, -1), 1)) / 2) * (HEIGHT - TOP - BOTTOM);
  const through = (own, key) => own.map((point) => `${x(point)},${y(point[key])}`).join(" ");
  const level = (share, kind) => [
    shape("line", { class: kind, x1: LEFT, x2: WIDTH - RIGHT, y1: y(share), y2: y(share) }),
    shape("text", { x: LEFT - 5, y: y(share) + 4, "text-anchor": "end" }, share ? signed(share) : "0"),
  ];
  const mark = (point, kind, text) => shape("g", { class: kind },
    shape("title", {}, `${text}, ${point.time.slice(0, 10)}: ${signed(point.error, 1)}`),
    shape("line", { x1: x(point), x2: x(point), y1: y(point.low), y2: y(point.high) }),
    shape("circle", { cx: x(point), cy: y(point.error), r: kind === "readings" ? 2.5 : 4 }));
  const date = (point, anchor) => shape("text", { x: x(point), y: HEIGHT - 6, "text-anchor": anchor }, point.time.slice(0, 10));
  const past = path.filter((point) => point.time <= latest.time), ahead = path.filter((point) => point.time >= latest.time);
  return shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `The error of ${name} over time` },
    shape("polygon", { class: "band", points: `${through(path, "low")} ${through(path.toReversed(), "high")}` }),
    level(0, "zero"), limit ? [limit, -limit].map((share) => level(share, "limit")) : [],
    shape("polyline", { points: through(past, "error") }), shape("polyline", { class: "ahead", points: through(ahead, "error") }),
    measurements.map((own) => mark(own, own.in_service ? own.verdict ?? "readings" : "other", own.kind.length < 5 ? own.kind.toUpperCase() : own.kind)),
    mark(expected, "next", `Forecast for the ${test.toUpperCase()}`), date(measurements[0], "start"), date(expected, "end"));
}

export function auditTrends(trends) {
  const outputs = Object.entries(trends).map(([name, trend]) => el("div", "audit-trend",
    el("p", "", el("b", "", name), " ",
      known(trend.chance) ? [pill(trend.chance_text, trend.warning ? "warn" : "good"), ` chance of passing the ${trend.test.toUpperCase()} by ${trend.by}. `] : "",
      muted(`Error at the last visit: about ${signed(trend.latest.error)}.`)),
    el("div", "", chart(name, trend), el("div", "", trend.warnings.map((text) => el("p", "warn", text))))));
  return [...outputs, note("The PEMS less the reference: green at a passed test, red at a failed one, black at a portable analyser's readings, grey for another model, and orange as forecast for the next audit. The dashed red lines are that audit's limit.")];
}
