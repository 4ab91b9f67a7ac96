// One function for each kind of chart. It takes the zone or the line's glass, the input if the chart
// has one, the range of time and the width in pixels, and returns Plotly's `data` and `layout`.

const STYLE = getComputedStyle(document.body);
const colour = (name) => STYLE.getPropertyValue("--" + name).trim();
const KINDS = {
  trusted: "Trusted model", untrusted: "Untrusted model", diverged: "Ran away", none: "No prediction",
  usable: "Usable data", missing: "Missing", rejected: "Rejected", frozen: "Stuck", stopped: "Stopped",
};
const NO_UNIT = "no unit";
const SPREADS = { vertical: "Top − bottom", lateral: "Left − right" };
const PLACES = { left: "Left", centre: "Centre", right: "Right" };
// Pixels beside a plot, and at most for a letter of a label.
const LEFT = 62, RIGHT = 28, LETTER = 7.5;

const line = (points, name, width, more = {}) =>
  ({ ...points, name, mode: "lines", line: { color: colour(name), width, simplify: false, ...more } });

const axisTitle = (text) => ({ text: plain(text), standoff: 6, font: { size: 11.5 } });

function frame(yTitle, yaxis, margin) {
  const axis = { gridcolor: colour("grid"), zeroline: false, automargin: false };
  return {
    font: { family: STYLE.fontFamily, size: 11.5, color: colour("soft") },
    margin: { l: LEFT, r: RIGHT, t: 4, b: 4, ...margin },
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false, hovermode: false, dragmode: "zoom", shapes: [], annotations: [],
    xaxis: { ...axis, showline: true, linecolor: colour("hold"), tickangle: 0, ticklabeloverflow: "allow" },
    yaxis: {
      ...axis, fixedrange: true, nticks: 4, exponentformat: "e", minexponent: 4, ticklabelstandoff: 4,
      title: axisTitle(shortened(yTitle, 22)), ...yaxis,
    },
  };
}

function upright(x, name, width, dash) {
  const style = { color: colour(name), width, dash };
  return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: style };
}

/** Give a frame its time axis. `labels` is "none", "ticks" or "titled". */
function overTime(layout, zone, range, width, labels) {
  const ticks = timeTicks(range, Math.max(3, (width - layout.margin.l) / 75));
  Object.assign(layout.xaxis, ticks, { range: [...range], showticklabels: labels !== "none" });
  if (labels !== "none") layout.margin.b = CLOCK.elapsed ? 22 : 36;
  if (labels === "ticks" && !ticks.ticktext.some((text) => text.includes("<br>"))) layout.margin.b = 22;
  if (labels === "titled") {
    layout.margin.b += 18;
    layout.xaxis.title = axisTitle(CLOCK.title);
  }
  if (Number.isFinite(zone.change)) layout.shapes.push(upright(zone.change, "change", 1.5, "4px,3px"));
  layout.shapes.push(...within(zone.marks, range).map(({ x }) => upright(x, "mark", 1, "2px,2px")));
  layout.shapes.push(...within(zone.jobs ?? [], range).map(({ x }) => ({ ...upright(x, "stopped", 1), layer: "below" })));
  return layout;
}

const within = (marks, [from, to]) => marks.filter(({ x }) => from <= x && x <= to);

/** Put each mark's number above a chart, with its text where that has room. Close ones share a flag. */
function flagMarks(layout, zone, [from, to], width) {
  const plot = width - LEFT - RIGHT, yshift = layout.margin.t - 3, flags = [];
  if (zone.marks.length) layout.margin.t += 20;
  for (const { x, number, label } of within(zone.marks, [from, to])) {
    const at = (plot * (x - from)) / (to - from), last = flags.at(-1);
    if (last && at - last.at < (last.label ? 22 : 40)) Object.assign(last, { text: `${last.number}–${number}`, label: "" });
    else flags.push({ x, at, number, label, text: String(number) });
  }
  flags.forEach(({ x, at, text, label }, k) => {
    const above = { x, yref: "paper", y: 1, xanchor: "left", yanchor: "bottom", yshift, borderpad: 0, showarrow: false };
    const size = 7 + 6 * text.length;
    layout.annotations.push({ ...above, text: `<b>${text}</b>`, xshift: -8, width: size, bgcolor: colour("mark"), font: { size: 10, color: "#fff" } });
    if (label && LETTER * label.length < (flags[k + 1]?.at ?? plot + RIGHT) - at - size - 6) {
      layout.annotations.push({ ...above, text: plain(label), xshift: size - 4, font: { size: 11, color: colour("mark") } });
    }
  });
}

function sayEmpty(layout, text) {
  Object.assign(layout.yaxis, { showticklabels: false, showgrid: false, zeroline: false });
  layout.xaxis.showgrid = false;
  layout.annotations.push({ text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false });
}

function outputFigure(zone, _, range, width) {
  const [measured, predicted, setpoint] = [zone.measured, zone.predicted, zone.setpoint]
    .map((series) => (series ? visible(series, range, width) : { x: [], y: [] }));
  // The measurement sets the scale. A prediction or set point far outside it must not flatten it.
  const core = extent(measured.y), reach = core && padded(core, 0.5);
  const near = (y) => y !== null && y >= reach[0] && y <= reach[1];
  const shown = core ? extent([...core, ...predicted.y.filter(near), ...setpoint.y.filter(near)]) : [0, 1];
  const scale = padded(shown, 0.08);
  const layout = frame(zone.unit || NO_UNIT, { range: scale, nticks: 7 }, { t: 10 });
  flagMarks(overTime(layout, zone, range, width, "ticks"), zone, range, width);
  const adopted = zone.adopted.filter((x) => x >= range[0] && x <= range[1]);
  if (adopted.length <= 12) layout.shapes.push(...adopted.map((x) => upright(x, "band", 1.5)));
  if (!core) sayEmpty(layout, "No data in this period");
  const offScale = !!core && predicted.y.some((y) => y !== null && (y < scale[0] || y > scale[1]));
  const data = [
    line({ x: setpoint.x, y: clamped(setpoint.y, scale) }, "setpoint", 1.3),
    line(measured, "measured", 1.7),
    line({ x: predicted.x, y: clamped(predicted.y, scale) }, "predicted", 1.2),
    {
      x: adopted, y: adopted.map(() => scale[1]), name: "adopted", mode: "markers", cliponaxis: false,
      marker: { symbol: "triangle-down", size: adopted.length > 80 ? 5 : 8, color: colour("model") },
    },
  ];
  return { data, layout, offScale };
}

function inputFigure(zone, input, range, width) {
  const points = visible(input.signal, range, width), span = extent(points.y);
  const layout = frame(input.unit || NO_UNIT, { range: padded(span ?? [0, 1], 0.1), nticks: 6 });
  if (!span) sayEmpty(layout, "No data in this period");
  return { data: [line(points, "input", 1.1)], layout: overTime(layout, zone, range, width, "none") };
}

/** Differences of temperature, each under its colour's name, on a scale that holds zero. */
function differenceFigure(zone, signals, unit, range, width, labels) {
  const data = Object.entries(signals).map(([name, series]) => ({ ...line(visible(series, range, width), name, 1.1), opacity: 0.8 }));
  const span = extent(data.flatMap((trace) => trace.y));
  const scale = padded(extent([0, ...(span ?? [])]), 0.1, 2 * SHARED.band);
  const layout = frame(unit || NO_UNIT, { range: scale, nticks: 6, zeroline: true, zerolinecolor: colour("doubted") });
  if (!span) sayEmpty(layout, "No data in this period");
  return { data, layout: overTime(layout, zone, range, width, labels) };
}

/** Name each job in a row above a chart, where its name has room. */
function nameJobs(layout, jobs, [from, to], width) {
  if (jobs.some(({ label }) => label)) layout.margin.t += 15;
  jobs.forEach(({ x, label }, k) => {
    const start = Math.max(x, from), end = Math.min(jobs[k + 1]?.x ?? to, to);
    if (!label || LETTER * label.length > ((width - LEFT - RIGHT) * (end - start)) / (to - from)) return;
    const above = { x: (start + end) / 2, yref: "paper", y: 1, yanchor: "bottom", borderpad: 0, showarrow: false };
    layout.annotations.push({ ...above, text: plain(label), font: { size: 11 } });
  });
}

function spoutFigure(glass, _, range, width) {
  const points = visible(glass.spout, range, width), span = extent(points.y);
  const layout = frame(glass.spoutUnit || NO_UNIT, { range: padded(span ?? [0, 1], 0.1, 4 * SHARED.band), nticks: 5 });
  nameJobs(overTime(layout, glass, range, width, "ticks"), glass.jobs, range, width);
  flagMarks(layout, glass, range, width);
  if (!span) sayEmpty(layout, "No data in this period");
  return { data: [line(points, "measured", 1.4)], layout };
}

function spreadFigure(glass, _, range, width) {
  const figure = differenceFigure(glass, glass.spread, glass.gridUnit, range, width, "ticks");
  if (glass.spout) return figure;
  nameJobs(figure.layout, glass.jobs, range, width);
  flagMarks(figure.layout, glass, range, width);
  return figure;
}

function errorFigure(zone, _, range, width) {
  const [error, hold] = [zone.error, zone.holdError].map((series) => visible(series, range, width));
  // Errors during a move are many times those at rest, so the scale is logarithmic.
  const sorted = [...error.y, ...hold.y].filter((y) => y > 0).sort((a, b) => a - b);
  const floor = (sorted[Math.floor(sorted.length / 100)] ?? 0.1) / 1.3;
  const decades = [floor, Math.max(1.3 * (sorted.at(-1) ?? 0), 10 * floor)].map(Math.log10);
  const leap = Math.ceil((decades[1] - decades[0]) / 4), tickvals = [];
  for (let power = Math.floor(decades[0] / leap) * leap; power <= decades[1]; power += leap) {
    tickvals.push(10 ** power, ...(decades[1] - decades[0] < 2 ? [3 * 10 ** power] : []));
  }
  const yaxis = { type: "log", range: decades, tickvals, ticktext: tickvals.map((y) => quantity(y)) };
  const layout = overTime(frame(zone.unit || NO_UNIT, yaxis), zone, range, width, "none");
  if (!extent(error.y)) sayEmpty(layout, "Nothing was predicted in this period");
  const area = { x: hold.x, y: hold.y.map((y) => Math.max(y ?? 0, floor / 2)) };
  const held = { ...line(area, "hold", 1), fill: "tozeroy", fillcolor: colour("hold") };
  return { data: [held, line(error, "predicted", 1.3)], layout };
}

/** Return the strips' whole names, folded to a chart's width, and the pixels from strip to strip. */
function stripLabels(zone, width) {
  const names = zone.strips.map(({ name }) => folded(name, Math.max(10, Math.floor((width - LEFT) / LETTER))));
  return { names, pitch: 14 + 14 * Math.max(...names.map((rows) => rows.length)) };
}

function qualityFigure(zone, _, range, width) {
  const bars = {}, { names, pitch } = stripLabels(zone, width), whole = 9 / pitch;
  zone.strips.forEach((strip, row) => {
    for (const [from, to, kind, partly] of strip.runs) {
      // A fault in only part of a cell is a thin mark on usable data.
      for (const [name, height] of partly ? [["usable", whole], [kind, whole / 2]] : [[kind, whole]]) {
        const trace = (bars[name] ??= { base: [], x: [], y: [], width: [] });
        trace.base.push(from), trace.x.push(to - from), trace.y.push(row), trace.width.push(height);
      }
    }
  });
  const data = Object.keys(KINDS).filter((kind) => bars[kind]).map((kind) => ({
    ...bars[kind], type: "bar", orientation: "h", name: kind,
    marker: {
      color: colour(kind), line: { width: kind === "none" ? 1 : 0, color: colour("rule") },
      pattern: { shape: kind === "stopped" ? "/" : "", size: 4, solidity: 0.35, bgcolor: "#fff", fgcolor: colour(kind) },
    },
  }));
  const layout = frame("", { range: [names.length - 1 + whole, whole - 1], showgrid: false, showticklabels: false });
  layout.annotations = names.map((rows, y) => ({
    text: rows.map(plain).join("<br>"), xref: "paper", x: 0, y, xanchor: "left", yanchor: "bottom", yshift: 4,
    align: "left", borderpad: 0, showarrow: false, font: { size: 11 },
  }));
  overTime(layout, zone, range, width, "titled");
  return { data, layout: { ...layout, barmode: "overlay" } };
}

/** Return the models' values of one figure as stairs, broken where `keep` passes one over. */
function stairs(models, figure, keep) {
  const points = { x: [], y: [] };
  for (const model of models.filter((item) => keep(item) && item[figure][0] !== null)) {
    if (points.x.length && points.x.at(-1) !== model.x[0]) points.x.push(null), points.y.push(null);
    points.x.push(...model.x), points.y.push(model[figure][0], model[figure][0]);
  }
  return points;
}

/** Return the extent that a figure kept within for four fifths of the time. */
function bulk(models, figure) {
  const sorted = [...models].sort((a, b) => a[figure][0] - b[figure][0]);
  let total = 0;
  const served = sorted.map(({ x }) => (total += x[1] - x[0]));
  return [0.1, 0.9].map((share) => sorted[served.findIndex((time) => time >= share * total)][figure][0]);
}

/** Return the scale for a figure. It follows the trusted models, since others can be anywhere. */
function trendScale(models, figure) {
  const known = models.filter((model) => model[figure][0] !== null);
  if (!known.length) return null;
  const trusted = known.filter((model) => model.trusted);
  const core = trusted.length ? extent(trusted.map((model) => model[figure][0])) : bulk(known, figure);
  const reach = padded(core, 1, Math.abs(core[0] + core[1]) / 2);
  const values = (trusted.length ? trusted : known).flatMap((model) => model[figure]);
  const span = extent(values.filter((y) => y >= reach[0] && y <= reach[1]));
  // Scales are kept wide, so that a wobble does not look like news.
  if (figure === "gain") return padded(span, 0.15, Math.abs(span[0] + span[1]) / 4);
  const high = Math.max(1.15 * span[1], 2 * SHARED.step);
  return [-high / 40, high];
}

const trendFigure = (figure) => (zone, input, range, width) => {
  const models = input.models.filter(({ x }) => x[1] >= range[0] && x[0] <= range[1]);
  const scale = trendScale(models, figure), limits = scale ?? [0, 1];
  const layout = frame(figure === "gain" ? input.gainUnit || NO_UNIT : "seconds", { range: limits, nticks: 5 });
  overTime(layout, zone, range, width, "titled");
  layout.xaxis.title.text = CLOCK.elapsed ? CLOCK.title : "Plant time";
  if (!scale) sayEmpty(layout, "Not known");
  const band = { x: [], y: [] };
  const sure = models.some((model) => model.trusted), shade = sure ? "band" : "doubted-band";
  for (const { x: [from, to], [figure]: [, low, high] } of models.filter((model) => model.trusted || !sure)) {
    if (!Number.isFinite(low + high)) continue;
    band.x.push(from, to, to, from, from, null);
    band.y.push(...clamped([low, low, high, high, low, null], limits));
  }
  const doubted = stairs(models, figure, (model) => !model.trusted);
  const data = [
    { ...line(band, "band", 0), fill: "toself", fillcolor: colour(shade) },
    { ...line({ x: doubted.x, y: clamped(doubted.y, limits) }, "doubted", sure ? 1 : 1.6), opacity: sure ? 0.55 : 1 },
    line(stairs(models, figure, (model) => model.trusted), "model", 2),
  ];
  return { data, layout };
};

/** A figure against the throughput: the model as it stands now, and the trusted ones of the period. */
const throughputFigure = (figure) => (zone, input) => {
  const known = (model) => model.throughput !== null && model[figure][0] !== null;
  const curve = input.byThroughput.filter(known), past = input.models.filter((model) => model.trusted && known(model));
  const scale = trendScale([...curve.map((model) => ({ ...model, x: [0, 1] })), ...past], figure), limits = scale ?? [0, 1];
  const layout = frame(figure === "gain" ? input.gainUnit || NO_UNIT : "seconds", { range: limits, nticks: 5 }, { b: 40 });
  const { unit } = zone.throughput, span = extent([...curve, ...past].map((model) => model.throughput)) ?? [0, 1];
  const title = axisTitle("Throughput" + (unit ? ` (${shortened(unit, 22)})` : ""));
  Object.assign(layout.xaxis, { fixedrange: true, nticks: 6, title, range: padded(span, 0.08, span[1] / 10) });
  if (!scale) sayEmpty(layout, "Not known");
  const points = (models, place = 0) => ({ x: models.map((m) => m.throughput), y: clamped(models.map((m) => m[figure][place] ?? null), limits) });
  const bounded = curve.filter((model) => model[figure].length > 1), [low, high] = [points(bounded, 1), points([...bounded].reverse(), 2)];
  const sure = points(curve);
  sure.y = sure.y.map((y, k) => (curve[k].trusted ? y : null));
  const data = [
    { ...line({ x: [...low.x, ...high.x], y: [...low.y, ...high.y] }, "band", 0), fill: "toself", fillcolor: colour("band") },
    line(points(curve), "doubted", 1),
    line(sure, "model", 2),
    { ...points(past), name: "past", mode: "markers", marker: { size: 5, color: colour("ink"), opacity: 0.6 } },
  ];
  return { data, layout };
};

function stepFigure(_, input) {
  const layout = frame(input.gainUnit || NO_UNIT, { nticks: 5, zeroline: true, zerolinecolor: colour("hold") }, { b: CLOCK.elapsed ? 40 : 54 });
  Object.assign(layout.xaxis, { fixedrange: true, nticks: 5, title: axisTitle("Time after the step (s)") });
  if (!input.step) {
    sayEmpty(layout, "Not known");
    layout.xaxis.showticklabels = false;
    return { data: [], layout };
  }
  const { dx, trusted, settles, low = [], high = [], then, before, after, now } = input.step;
  const curve = (y = []) => ({ x: y.map((_, k) => k * dx), y });
  const band = { x: [...curve(low).x, ...curve(high).x.reverse()], y: [...low, ...[...high].reverse()] };
  if (settles !== null) {
    const corner = { xref: "paper", yref: "paper", x: 1, y: settles > 0 ? 0.1 : 0.9, xanchor: "right" };
    layout.annotations.push({ text: `Slow tail, to ${quantity(settles)}`, ...corner, showarrow: false });
  }
  const data = [
    { ...line(band, "band", 0), fill: "toself", fillcolor: colour(trusted ? "band" : "doubted-band") },
    line(curve(then ?? before), "ink", 1.3, { dash: "5px,3px" }),
    line(curve(now), trusted ? "model" : "doubted", 2.2),
    line(curve(after), "change", 1.2),
  ];
  return { data, layout };
}

const FIGURES = {
  output: outputFigure, input: inputFigure, errors: errorFigure, quality: qualityFigure,
  gain: trendFigure("gain"), rise: trendFigure("rise"), delay: trendFigure("delay"), step: stepFigure,
  throughput: (zone, _, range, width) => inputFigure(zone, zone.throughput, range, width),
  across: (zone, _, range, width) => differenceFigure(zone, zone.across, zone.unit, range, width, "none"),
  spout: spoutFigure, spread: spreadFigure,
  gainByThroughput: throughputFigure("gain"), delayByThroughput: throughputFigure("delay"),
};
// These charts have no time axis.
const TIMELESS = new Set(["step", "gainByThroughput", "delayByThroughput"]);
