// What the readout says of a place in a chart: rows of a name and a value.

const difference = (series, x, unit) => quantity(Math.round(100 * valueAt(series, x)) / 100, unit, 4);

const withInterval = ([value, ...interval], unit) =>
  quantity(value, unit) + (interval.length ? ` (${interval.map((end) => quantity(end)).join(" to ")})` : "");

function glassReadings(glass, x) {
  const job = glass.jobs.findLast((item) => item.x <= x)?.label;
  return [
    ...(job ? [["Job", job]] : []),
    ...(glass.spout ? [["Spout", quantity(valueAt(glass.spout, x), glass.spoutUnit, 6)]] : []),
    ...Object.entries(glass.spread).map(([key, series]) => [SPREADS[key], difference(series, x, glass.gridUnit)]),
  ];
}

function signalReadings(zone, x) {
  const reading = (series, unit, digits = 6) => quantity(valueAt(series, x), unit, digits);
  const remarks = zone.strips.flatMap(({ name, runs }) => {
    const [, , kind, partly] = runs.find(([from, to]) => from <= x && x <= to) ?? [];
    return !kind || kind === "usable" ? [] : [[name, KINDS[kind] + (partly ? ", in part" : "")]];
  });
  return [
    ["Measured", reading(zone.measured, zone.unit)],
    ["Predicted", reading(zone.predicted, zone.unit)],
    ...(zone.setpoint ? [["Set point", reading(zone.setpoint, zone.unit)]] : []),
    ...Object.entries(zone.across).map(([place, series]) => [`${PLACES[place]} − measured`, difference(series, x, zone.unit)]),
    ...new Map([...zone.inputs, zone.throughput].filter(Boolean).map((input) => [input.tag, reading(input.signal, input.unit)])),
    ["Window's error", reading(zone.error, zone.unit, 3)],
    ...remarks,
  ];
}

function modelReadings(input, x) {
  const model = input.models.find((item) => item.x[0] <= x && x <= item.x[1]);
  if (!model) return [["No model", ""]];
  return [
    ["Gain", withInterval(model.gain, input.gainUnit)],
    ["Rise time", withInterval(model.rise, "s")],
    ["Delay", withInterval(model.delay, "s")],
    ["Verdict", model.trusted ? "Trusted" : "Not trusted"],
  ];
}

/** Return the heading and the rows for a chart that has no time axis. */
function timelessReadings(kind, zone, input, x) {
  if (kind === "step") {
    if (!input.step) return ["Not known", []];
    const { dx } = input.step, k = Math.max(0, Math.round(x / dx));
    const curves = Object.entries({ now: "Now", then: "Then", before: "Before", after: "After" }).filter(([key]) => input.step[key]);
    return [`${quantity(k * dx, "s")} after the step`, curves.map(([key, name]) => [name, quantity(input.step[key][k], input.gainUnit)])];
  }
  const away = (model) => Math.abs(model.throughput - x);
  const models = input.byThroughput.length ? input.byThroughput : input.models.filter((item) => item.trusted);
  const [model] = models.filter((item) => item.throughput !== null).sort((a, b) => away(a) - away(b));
  if (!model) return ["Not known", []];
  const rows = [["Gain", withInterval(model.gain, input.gainUnit)], ["Delay", withInterval(model.delay, "s")]];
  return [`At ${quantity(model.throughput, zone.throughput.unit)}`, rows];
}
