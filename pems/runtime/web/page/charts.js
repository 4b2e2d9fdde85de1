// Trends, drawn by uPlot on the plant's clock.
import { el, figure, known, muted, note, statusOf } from "./elements.js";

const HOUR = 3600, DAY = 86400;
const STEPS = [300, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 4 * DAY, 7 * DAY, 14 * DAY];
export const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const LIMIT_COLOURS = ["--average", "--good", "--violet", "--ink"];
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

// `offsets` has [time, seconds ahead of UTC] for the start and for each change of the clock.
const offsetAt = (offsets, time) => (offsets.findLast(([from]) => from <= time) ?? offsets[0])[1];
export const wallTime = (offsets, time) => new Date(1000 * (time + offsetAt(offsets, time))).toISOString().slice(0, 16);
// With its offset where the wall time alone could be either of two hours.
export const exactTime = (offsets, time) => (offsets.length > 1 ? new Date(1000 * time).toISOString().slice(0, 16) + "Z" : wallTime(offsets, time));

function timeTicks(offsets, first, last, room) {
  const least = (last - first) / Math.max(room / 70, 2), step = STEPS.find((each) => each >= least), walls = [];
  const from = first + offsetAt(offsets, first), to = last + offsetAt(offsets, last);
  if (step) for (let wall = Math.ceil(from / step) * step; wall <= to; wall += step) walls.push(wall);
  else {
    const months = [1, 2, 3, 6, 12].find((each) => each * 30 * DAY >= least) ?? 24, year = new Date(1000 * from).getUTCFullYear();
    for (let n = 0, wall; (wall = Date.UTC(year, n) / 1000) <= to; n += months) if (wall >= from) walls.push(wall);
  }
  return walls.map((wall) => wall - offsetAt(offsets, wall - offsetAt(offsets, wall)));
}

function tickLabel(text, span) {
  if (!text.endsWith("00:00")) return text.slice(11);
  const month = MONTHS[text.slice(5, 7) - 1], day = Number(text.slice(8, 10));
  return span > 120 * DAY && day === 1 ? `${month} ${text.slice(0, 4)}` : `${day} ${month}`;
}

// One chart in `box`. It is kept between calls, so that new data do not take the pointer's reading away.
function plot(box, spec) {
  const { t, lines, height } = spec, names = lines.map((line) => line.label).join();
  const data = [t, ...lines.map((line) => line.values)];
  box.spec = spec;
  if (box.chart && box.names === names) return box.chart.setData(data);
  box.chart?.destroy();
  const axis = { stroke: () => colour("--muted"), grid: { stroke: () => colour("--line"), width: 1 }, ticks: { show: false }, font: "12px system-ui, sans-serif" };
  const reading = box.querySelector(".reading");
  box.names = names;
  box.chart = new uPlot({
    width: box.clientWidth, height, legend: { show: false }, padding: [8, 22, 0, 0],
    cursor: { y: false, points: { show: false }, sync: { key: spec.together }, drag: { x: Boolean(spec.zoom), setScale: false } },
    scales: { x: { time: false, range: () => [box.spec.first, box.spec.last] }, y: { range: () => box.spec.range } },
    axes: [
      { ...axis, size: 26, splits: (u, _, first, last) => timeTicks(box.spec.offsets, first, last, u.width - 60),
        values: (_, ticks) => ticks.map((tick) => tickLabel(wallTime(box.spec.offsets, tick), box.spec.last - box.spec.first)) },
      { ...axis, size: 50, values: (_, ticks) => ticks.map((tick) => figure(tick, 5)) },
    ],
    series: [{}, ...lines.map((line) => ({
      stroke: () => colour(line.colour), width: line.width ?? 1.6, dash: line.dash,
      // A value with none beside it would not show as a line.
      points: { show: false, size: 4, fill: () => colour(line.colour), filter: (u, n) => lonely(u.data[n]) },
    }))],
    hooks: {
      drawClear: [(u) => shade(u, box.spec.shades)],
      draw: [(u) => rule(u, box.spec.rules)],
      setCursor: [(u) => (reading.textContent = known(u.cursor.idx) ? `${wallTime(box.spec.offsets, box.spec.t[u.cursor.idx]).replace("T", " ")}  ${box.spec.read(u.cursor.idx)}` : "")],
      setSelect: [(u) => {
        const { left, width } = u.select, ends = [left, left + width].map((x) => wallTime(box.spec.offsets, u.posToVal(x, "x")).slice(0, 10));
        u.setSelect({ width: 0, height: 0 }, false);
        if (width > 8) box.spec.zoom?.(...ends);
      }],
    },
  }, data, box);
  box.sizing ??= new ResizeObserver(() => box.clientWidth && box.clientWidth !== box.chart.width && box.chart.setSize({ width: box.clientWidth, height }));
  box.sizing.observe(box);
}

function lonely(values) {
  const found = values.flatMap((value, n) => (known(value) && !known(values[n - 1]) && !known(values[n + 1]) ? n : []));
  return found.length ? found : null;
}

function shade(u, shades = []) {
  const { left, top, width, height } = u.bbox, fills = {};
  for (const [from, to, name] of shades) {
    const [x, end] = [from, to].map((time) => Math.min(Math.max(u.valToPos(time, "x", true), left), left + width));
    u.ctx.save();
    u.ctx.fillStyle = fills[name] ??= colour(name);
    u.ctx.fillRect(x, top, Math.max(end - x, 1), height);
    u.ctx.restore();
  }
}

function rule(u, rules) {
  const { ctx, bbox } = u, scale = devicePixelRatio;
  ctx.save();
  ctx.lineWidth = scale;
  ctx.setLineDash([6 * scale, 4 * scale]);
  for (const [value, name] of rules) {
    const y = Math.round(u.valToPos(value, "y", true)) + 0.5;
    ctx.strokeStyle = colour(name);
    if (y >= bbox.top && y <= bbox.top + bbox.height) ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
  }
  ctx.restore();
}

// A box for each name, made once.
function boxes(parent, titles, footer) {
  const basis = JSON.stringify(titles);
  if (parent.basis !== basis) {
    for (const old of parent.querySelectorAll(".chart")) old.chart?.destroy();
    const made = titles.map(([name, units]) => el("div", "chart", el("p", "title", el("b", "", name), muted(units), el("span", "reading"))));
    parent.replaceChildren(el("div", "charts", made), el("div", "footer"));
  }
  parent.basis = basis;
  parent.lastChild.replaceChildren(...footer);
  return parent.querySelectorAll(".chart");
}

function nothing(parent) {
  boxes(parent, [], [el("p", "muted", "There are no samples in this period.")]);
}

const key = (...entries) => el("p", "key", entries.filter(Boolean).map(([name, text, kind = "line"]) => {
  const swatch = el("i", kind);
  swatch.style.setProperty("--swatch", `var(${name})`);
  return el("span", "", swatch, text);
}));
const extremes = (values) => values.reduce(([low, high], v) => (known(v) ? [Math.min(low, v), Math.max(high, v)] : [low, high]), [Infinity, -Infinity]);

export function emissionTrends(parent, trend, outputs, allLimits, zoom) {
  if (!trend?.t.length) return nothing(parent);
  const names = Object.keys(trend.outputs), hourly = trend.step === HOUR;
  // A total, or a rate for each megawatt-hour, has other units. A limit that varies is known only by the hour, and between hours its usual value stands for it.
  const limits = allLimits.filter((limit) => !limit.units).map((limit) => ({ ...limit, varies: limit.varies && trend.windows[limit.name], usual: limit.varies }));
  // A limit and its average share a colour.
  const colourOf = (limit) => (limit.plain ? "--bad" : LIMIT_COLOURS[limits.filter((each) => !each.plain).indexOf(limit) % LIMIT_COLOURS.length]);
  const averaged = (limit) => !limit.plain && trend.windows[limit.name], of = (limit) => `${names.length > 1 ? `${limit.output} ` : ""}${limit.period}`;
  const footer = [
    key(["--value", "Quality-assured"], ["--provisional", "Provisional"], ["--bad", "Not valid"], ["--bad-fill", "Data lost", "area"], ["--off", "Unit off", "area"],
      ...limits.flatMap((limit) => [averaged(limit) && [colourOf(limit), of(limit)], [colourOf(limit), `${of(limit)} ${limit.usual && !limit.varies ? "usual " : ""}limit ${limit.varies ? "" : limit.value}`, "dashed"]])),
    note(hourly ? "Hourly averages." : `The highest value in each ${Math.round(trend.step / 60)} minutes.`, zoom && " Drag across the chart to look at those days."),
  ];
  boxes(parent, names.map((name) => [name, outputs[name].units]), footer).forEach((box, position) => {
    const name = names[position], { value, status } = trend.outputs[name], own = limits.filter((limit) => limit.output === name);
    const kinds = status.map((each, n) => (each !== "ok" ? "--bad" : trend.provisional[n] ? "--provisional" : "--value"));
    // Each line reaches back one point, so that the three join up.
    const line = (kind) => ({ label: kind, colour: kind, values: value.map((v, n) => (kinds[n] === kind || (kinds[n + 1] === kind && known(value[n + 1])) ? v : null)) });
    const shades = [];
    status.forEach((each, n) => {
      const fill = each === "unit_off" ? "--off" : each !== "ok" && "--bad-fill", end = trend.t[n + 1] ?? trend.t[n] + trend.step;
      if (fill && shades.at(-1)?.[2] === fill && shades.at(-1)[1] === trend.t[n]) shades.at(-1)[1] = end;
      else if (fill) shades.push([trend.t[n], end, fill]);
    });
    const usual = Math.max(0, extremes(value.filter((_, n) => status[n] === "ok" || status[n] === "uncertified"))[1], ...own.map((limit) => (limit.varies ? extremes(trend.windows[limit.name].limit)[1] : limit.value)));
    // One wild value from a failed sensor must not flatten the rest.
    const top = 1.12 * (Math.max(usual, Math.min(extremes(value)[1], 2 * usual || Infinity)) || 1);
    plot(box, {
      ...trend, shades, zoom, together: parent.id, height: names.length > 1 ? 160 : 240, range: [0, top],
      lines: [...["--value", "--provisional", "--bad"].map(line),
        ...own.filter(averaged).map((limit) => ({ label: limit.name, colour: colourOf(limit), values: trend.windows[limit.name].average })),
        ...own.filter((limit) => limit.varies).map((limit) => ({ label: `${limit.name} limit`, colour: colourOf(limit), values: trend.windows[limit.name].limit, width: 1, dash: [6, 4] }))],
      rules: own.filter((limit) => !limit.varies).map((limit) => [limit.value, colourOf(limit)]),
      read: (n) => `${known(value[n]) ? `${figure(value[n])} ${outputs[name].units}, ` : ""}${statusOf(status[n], trend.provisional[n])[0].toLowerCase()}`,
    });
  });
}

// The least and the most, but for a few values that lie far from the rest.
function usualRange(values) {
  const sorted = values.filter(known).sort((a, b) => a - b), tail = Math.floor(0.02 * sorted.length);
  const [low, high] = [sorted[tail], sorted.at(-1 - tail)], reach = (high - low) / 2;
  return extremes(sorted.filter((value) => value >= low - reach && value <= high + reach)).filter(Number.isFinite);
}

// With `apart`, the reading less its estimate, in which a small drift shows.
export function inputTrends(parent, trend, apart, zoom) {
  if (!trend.t.length) return nothing(parent);
  const footer = [apart ? key(["--violet", "Reading less estimate"]) : key(["--value", "Reading"], ["--average", "Estimate"], ["--bad", "Envelope", "dashed"]),
    note("A sound sensor follows its estimate. A difference that opens and stays is a drift, of that sensor or of one that its estimate rests on.")];
  boxes(parent, trend.inputs.map((input) => [input.name, `${input.units ?? ""}${input.estimate.some(known) ? "" : " (no estimate)"}`]), footer).forEach((box, position) => {
    const { reading, estimate, difference, low, high } = trend.inputs[position];
    const lines = apart ? [["--violet", difference]] : [["--average", estimate], ["--value", reading]];
    // An estimate can be wild for a few minutes in a startup, and must not flatten the rest.
    const [least, most] = extremes(apart ? [0, ...usualRange(difference)] : [...reading, ...usualRange(estimate)]);
    const margin = 0.08 * (most - least || Math.abs(most) || 1);
    plot(box, {
      ...trend, zoom, together: parent.id, height: 150, range: least <= most ? [least - margin, most + margin] : [0, 1],
      lines: lines.map(([name, values]) => ({ label: name, colour: name, values, width: 1.3 })),
      rules: apart ? [[0, "--ink"]] : [low, high].filter(known).map((value) => [value, "--bad"]),
      read: (n) => `${figure(reading[n], 5)}, estimate ${figure(estimate[n], 5)}`,
    });
  });
}

matchMedia("(prefers-color-scheme: dark)").onchange = () => document.querySelectorAll(".chart").forEach((box) => box.chart?.redraw());
