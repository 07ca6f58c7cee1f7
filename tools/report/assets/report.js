// Draws each <figure> from the JSON in it (html/chart.rs). uPlot lays out the scales and axes. Its
// own series share one rising x, which a curve that folds back doesn't have, so hooks draw ours.
"use strict";

// From Okabe and Ito's palette. Colour never works alone: dash and marker change with it.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES = [[], [8, 4], [2, 3], [10, 3, 2, 3], [4, 4]];
const SHAPES = [[24, 0], [4, 0.5], [3, -0.75], [4, 0], [3, 0.75], [5, -1.25]]; // Corners and turn.
const [INK, FAINT, GRID, RED] = ["#1b2430", "#566170", "#e6e9ee", "#b3261e"];
const FAMILY = getComputedStyle(document.body).fontFamily;
const MOST_MARKERS = 40;
const PRINT_WIDTH = 944;

const digits = (value, most) => value.toLocaleString("en-US", { maximumSignificantDigits: most });
const timeUnit = (us) => (us >= 1e6 ? [1e6, "s"] : us >= 1e3 ? [1e3, "ms"] : [1, "µs"]);
const percentile = (nines) => `${+(100 - 100 / 10 ** nines).toFixed(Math.ceil(nines))}%`;

function show(unit, value) {
  if (unit === "") return `${value}`;
  if (unit === "nines") return percentile(value);
  if (unit === "us") return `${digits(value / timeUnit(value)[0], 3)} ${timeUnit(value)[1]}`;
  return `${digits(value, unit === "s" ? 6 : Math.max(3, Math.round(value).toString().length))} ${unit}`;
}

function element(parent, tag, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

/** A uPlot scale and axis that hold `values`. */
function layOut({ label, unit, may_be_log }, values, upright) {
  const most = values.reduce((a, b) => Math.max(a, b), 0) || 1;
  const least = values.reduce((a, b) => (b > 0 ? Math.min(a, b) : a), most);
  const log = may_be_log && most / least > 25;
  const [divisor, name] = unit === "us" ? timeUnit(log ? Math.sqrt(most * least) : most) : [1, unit];
  const axis = {
    label: `${label} (${name}${log ? ", log scale" : ""})`,
    labelFont: `13px ${FAMILY}`, font: `12px ${FAMILY}`, labelSize: 22, stroke: FAINT,
    size: upright ? 72 : 30, space: upright ? 36 : 90,
    grid: { stroke: GRID, width: 1 }, ticks: { stroke: GRID, width: 1, size: 5 },
    values: (_, ticks) => ticks.map((tick) => digits(tick / divisor, 7)),
  };
  let range = log ? [least / 1.4, most * 1.6] : [0, most * (upright ? 1.15 : unit === "s" ? 1 : 1.05)];
  if (log) {
    const steps = most / least > 500 ? [1] : [1, 2, 5];
    const ticks = Array.from({ length: 24 }, (_, power) => steps.map((step) => step * 10 ** (power - 6)));
    axis.splits = () => ticks.flat().filter((tick) => tick >= range[0] && tick <= range[1]);
    axis.filter = (_, ticks) => ticks;
  }
  if (unit === "") Object.assign(axis, { label, incrs: [1, 2, 5, 10, 20, 50, 100, 1000] });
  if (unit === "nines") {
    range = [0, 5];
    axis.label = `${label} (%, log scale)`;
    axis.splits = () => [0, Math.log10(2), 1, 2, 3, 4, 5];
    axis.values = (_, ticks) => ticks.map((tick) => percentile(tick).slice(0, -1));
  }
  return { axis, range, scale: { time: false, distr: log ? 3 : 1, range: () => range } };
}

function pen(context, colour, width, dash = []) {
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: width, lineJoin: "round" });
  context.setLineDash(dash);
}

/** A corner that is null breaks the line. */
function line(context, corners) {
  context.beginPath();
  corners.forEach((at, index) => at && context[corners[index - 1] ? "lineTo" : "moveTo"](...at));
  context.stroke();
}

function marker(context, series, [x, y]) {
  if (series.kind === "crosses") {
    pen(context, RED, 2.5);
    return line(context, [[x - 5, y - 5], [x + 5, y + 5], null, [x - 5, y + 5], [x + 5, y - 5]]);
  }
  const [corners, turn] = SHAPES[series.style % SHAPES.length];
  const radius = corners > 5 ? 4 : 5.5;
  pen(context, COLOURS[series.style % COLOURS.length], 1);
  context.beginPath();
  for (let corner = 0; corner < corners; corner++) {
    const angle = (2 * Math.PI * (corner + turn)) / corners;
    context.lineTo(x + radius * Math.cos(angle), y + radius * Math.sin(angle));
  }
  context.fill();
}

function trace(context, series, corners) {
  const joined = series.kind === "line" || series.kind === "curve";
  pen(context, COLOURS[series.style % COLOURS.length], 2, DASHES[series.style % DASHES.length]);
  if (joined) line(context, corners);
  const marked = !joined || (series.kind === "curve" && series.data.length <= MOST_MARKERS);
  corners.forEach((at, index) => {
    if (at && (marked || !(corners[index - 1] || corners[index + 1]))) marker(context, series, at);
  });
}

function caption(context, text, x, y, align) {
  Object.assign(context, { font: `600 12px ${FAMILY}`, textAlign: align, textBaseline: "bottom" });
  pen(context, "#fff", 4);
  context.strokeText(text, x, y);
  context.fillStyle = INK;
  context.fillText(text, x, y);
}

function paint(plot, chart, place) {
  const { ctx: context } = plot;
  const [width, height] = [plot.bbox.width, plot.bbox.height].map((size) => size / uPlot.pxRatio);
  context.save();
  context.translate(plot.bbox.left, plot.bbox.top);
  context.scale(uPlot.pxRatio, uPlot.pxRatio);
  for (const [from, to] of chart.bands) {
    const [left, right] = [from, to].map((x) => plot.valToPos(x, "x"));
    context.fillStyle = "#56617026";
    context.fillRect(left, 0, Math.max(right - left, 2), height);
  }
  for (const series of chart.series) {
    pen(context, COLOURS[series.style % COLOURS.length], 1.2);
    for (const { x, y, margin } of series.data.filter((datum) => datum.margin)) {
      const [at, top] = place({ x, y: y + margin });
      const bottom = Math.min(place({ x, y: y - margin })?.[1] ?? height, height);
      const caps = [top, bottom].flatMap((end) => [null, [at - 5, end], [at + 5, end]]);
      line(context, [[at, top], [at, bottom], ...caps]);
    }
    trace(context, series, series.data.map(place));
  }
  let uprights = 0;
  for (const { axis, at, label } of chart.marks) {
    const position = plot.valToPos(at, axis);
    pen(context, FAINT, 1.2, [5, 4]);
    if (axis === "y") {
      line(context, [[0, position], [width, position]]);
      caption(context, label, 6, position - 3, "left");
    } else {
      const [shift, align] = position > width / 2 ? [-6, "right"] : [6, "left"];
      line(context, [[position, 0], [position, height]]);
      caption(context, label, position + shift, 16 * ++uprights, align);
    }
  }
  context.restore();
}

function addLegend(figure, chart) {
  const legend = element(figure, "div", "legend");
  const entry = (name, draw) => {
    const item = element(legend, "span", "");
    const context = Object.assign(element(item, "canvas", ""), { width: 102, height: 42 }).getContext("2d");
    context.scale(3, 3);
    draw(context);
    item.append(name);
  };
  for (const series of chart.series) {
    const corners = { line: [[0, 7], [34, 7]], curve: [[-9, 7], [17, 7], [43, 7]] }[series.kind];
    entry(series.name, (context) => trace(context, series, corners ?? [[17, 7]]));
  }
  if (chart.bands.length) {
    entry(chart.bands_name, (context) => (pen(context, "#56617026", 1), context.fillRect(0, 0, 34, 14)));
  }
}

function addTip(plot, chart, place) {
  const [ring, tip] = ["ring", "tip"].map((name) => element(plot.over, "div", name));
  const hide = (hidden) => (ring.hidden = tip.hidden = hidden);
  hide(true);
  plot.over.addEventListener("mouseleave", () => hide(true));
  plot.over.addEventListener("mousemove", (event) => {
    const box = plot.over.getBoundingClientRect();
    let nearest = { distance: Infinity };
    for (const series of chart.series) {
      for (const datum of series.data.filter(place)) {
        const [x, y] = place(datum);
        const distance = Math.hypot(event.clientX - box.left - x, event.clientY - box.top - y);
        if (distance < nearest.distance) nearest = { distance, series, datum, x, y };
      }
    }
    const { series, datum, x, y } = nearest;
    if (hide(!datum)) return;
    const margin = datum.margin ? ` ± ${show(chart.y.unit, datum.margin)}` : "";
    tip.textContent = [
      series.name,
      `${chart.x.label}: ${show(chart.x.unit, datum.x)}`,
      `${chart.y.label}: ${show(chart.y.unit, datum.y)}${margin}`,
      datum.note ?? "",
    ].join("\n").trim();
    Object.assign(ring.style, { left: `${x}px`, top: `${y}px` });
    tip.style.left = `${Math.max(x > box.width / 2 ? x - tip.offsetWidth - 14 : x + 14, -80)}px`;
    tip.style.top = `${Math.max(y - tip.offsetHeight - 8, 0)}px`;
  });
}

function draw(figure) {
  const chart = JSON.parse(figure.querySelector("script").textContent);
  const data = chart.series.flatMap((series) => series.data);
  const marks = (axis) => chart.marks.filter((mark) => mark.axis === axis).map((mark) => mark.at);
  const heights = data.flatMap(({ y, margin }) => [y ?? 0, (y ?? 0) + (margin ?? 0)]);
  const x = layOut(chart.x, [...data.map((datum) => datum.x), ...marks("x"), ...chart.bands.flat()], false);
  const y = layOut(chart.y, [...heights, ...marks("y")], true);
  const holder = element(figure, "div", "plot");
  const size = (width) => ({ width: width || PRINT_WIDTH, height: chart.height });
  const place = (datum) =>
    datum.y === null || (y.scale.distr === 3 && datum.y <= 0)
      ? null
      : [plot.valToPos(datum.x, "x"), plot.valToPos(datum.y, "y")];
  const options = {
    ...size(holder.clientWidth),
    padding: [10, 28, 0, 0],
    scales: { x: x.scale, y: y.scale },
    axes: [x.axis, y.axis],
    series: [{}, { paths: () => null, points: { show: false } }],
    legend: { show: false },
    cursor: { show: false },
    hooks: { draw: [() => paint(plot, chart, place)] },
  };
  const plot = new uPlot(options, [x.range, y.range], holder);
  addLegend(figure, chart);
  addTip(plot, chart, place);
  const resize = (width) => width && width !== plot.width && plot.setSize(size(width));
  new ResizeObserver(() => resize(holder.clientWidth)).observe(holder);
  addEventListener("beforeprint", () => resize(PRINT_WIDTH));
  addEventListener("afterprint", () => resize(holder.clientWidth));
}

// A chart in a folded section waits until that is opened, since a long curve has many.
for (const figure of document.querySelectorAll("figure")) {
  const folded = figure.closest("details:not([open])");
  if (folded) folded.addEventListener("toggle", () => draw(figure), { once: true });
  else draw(figure);
}
