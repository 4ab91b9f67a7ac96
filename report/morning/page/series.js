// Evenly spaced signals as the report packs them, and numbers as it writes them.

function unpack({ x0, dx, base, unit, data }) {
  const text = atob(data), bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const y = unit === undefined
    ? new Float32Array(bytes.buffer)
    : Float64Array.from(new Uint16Array(bytes.buffer), (n) => (n === 65535 ? NaN : base + n * unit));
  return { x0, dx, y };
}

function valueAt({ x0, dx, y }, x) {
  return y[Math.round((x - x0) / dx)] ?? NaN;
}

/** Return the points within a range: all of them, or the extremes of each of `columns` columns. */
function visible({ x0, dx, y }, [from, to], columns) {
  const first = Math.max(0, Math.floor((from - x0) / dx));
  const stop = Math.min(y.length, Math.ceil((to - x0) / dx) + 1);
  const width = Math.max(1, Math.floor((stop - first) / columns));
  const points = { x: [], y: [] };
  for (let start = first; start < stop; start += width) {
    let low = start, high = start;
    for (let k = start + 1; k < Math.min(start + width, stop); k++) {
      if (y[k] < y[low] || Number.isNaN(y[low])) low = k;
      if (y[k] > y[high] || Number.isNaN(y[high])) high = k;
    }
    for (const k of low === high ? [low] : [Math.min(low, high), Math.max(low, high)]) {
      points.x.push(x0 + k * dx);
      points.y.push(Number.isNaN(y[k]) ? null : y[k]);
    }
  }
  return points;
}

/** Return the lowest and highest of some values, or null if none is a number. */
function extent(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return null;
  return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

/** Return an extent with a margin, and at least `least` wide. */
function padded([low, high], share, least = 0) {
  const margin = Math.max((high - low) * share, (least - (high - low)) / 2) || Math.abs(low) / 100 || 1;
  return [low - margin, high + margin];
}

function clamped(values, [low, high]) {
  // Far enough outside that a line still leaves the chart steeply.
  const room = 20 * (high - low);
  return values.map((y) => (y === null ? null : Math.min(high + room, Math.max(low - room, y))));
}

function quantity(value, unit = "", digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const text = Math.abs(rounded) >= 1e6 ? rounded.toExponential() : String(rounded);
  return `${text.replace("-", "−")} ${unit}`.trim();
}

function shortened(text, most) {
  const letters = [...text];
  return letters.length <= most ? text : "…" + letters.slice(1 - most).join("");
}

/** Return a text in rows of at most `most` letters. */
function folded(text, most) {
  return text.match(new RegExp(`.{1,${most}}`, "gsu")) ?? [""];
}

/** Keep a user's text from being read as Plotly's markup, templates or mathematics. */
function plain(text) {
  return text.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}
