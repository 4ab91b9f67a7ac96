// Drawing the charts of a zone or of a line's glass, keeping them on one range of time, and the
// readout. Users' text enters the page only through `textContent`, and Plotly only through `plain`.

const CONFIG = {
  displayModeBar: false, showTips: false, doubleClick: false, typesetMath: false,
  showAxisDragHandles: false, showAxisRangeEntryBoxes: false,
};
// The distance in pixels up to which the readout names a mark.
const NEAR_MARK = 12;
const readout = document.getElementById("readout");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const unpackEach = (signals) => Object.fromEntries(Object.entries(signals).map(([key, item]) => [key, unpack(item)]));

function clearReadout() {
  readout.hidden = true;
  for (const mark of document.querySelectorAll(".crosshair")) mark.remove();
}

/** Show rows beside a mouse pointer or above a finger, and always within the screen. */
function showReadout(heading, rows, { clientX, clientY, pointerType }) {
  readout.replaceChildren(element("b", heading));
  for (const [name, value] of rows) {
    readout.appendChild(element("div")).append(element("span", name), element("b", value));
  }
  Object.assign(readout.style, { left: 0, top: 0 });
  readout.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = readout, screen = document.documentElement.clientWidth;
  const beside = [clientX + width + 36 < screen ? clientX + 18 : clientX - width - 18, clientY + 14];
  const clear = [clientX - width / 2, clientY > height + 48 ? clientY - height - 40 : clientY + 40];
  const [left, top] = pointerType === "touch" ? clear : beside;
  readout.style.left = `${Math.max(8, Math.min(left, screen - width - 8))}px`;
  readout.style.top = `${Math.max(8, Math.min(top, innerHeight - height - 8))}px`;
}

/** A section's charts. A subclass has `prepare`, which returns the signals' step, and `readings`. */
class View {
  constructor(section) {
    this.section = section;
    this.data = JSON.parse(section.querySelector("script").textContent);
    this.data.marks = [...section.querySelectorAll(".marks li")].map((item, k) => (
      { x: Number(item.dataset.x), number: k + 1, label: item.querySelector("span").textContent }));
    this.charts = [...section.querySelectorAll(".chart")];
    this.range = [0, SHARED.end];
    this.drawnSize = null;
  }

  get size() {
    return `${this.charts[0].clientWidth} ${this.charts[0].clientHeight}`;
  }

  /** Draw the charts, unless they are hidden, or drawn at their present size. */
  show() {
    if (!this.section.clientWidth || this.drawnSize === this.size) return;
    const first = !this.drawnSize;
    if (first) this.step = this.prepare();
    this.draw();
    if (first) this.listen();
  }

  listen() {
    for (const chart of this.charts) {
      chart.on("plotly_relayout", (moved) => {
        if ("xaxis.range[0]" in moved) this.zoom(moved["xaxis.range[0]"], moved["xaxis.range[1]"]);
        else if (moved["xaxis.range"]) this.zoom(...moved["xaxis.range"]);
      });
      chart.on("plotly_doubleclick", () => this.press("all"));
      // Plotly would take a swipe for a zoom, so it sees no touch, nor the mouse events made of one.
      // The browser cancels the pointer of a swipe, so one that comes up was a tap.
      const onTouch = (act) => (event) => event.pointerType === "touch" && act(event);
      const onMouse = (act) => (event) => event.pointerType !== "touch" && act(event);
      chart.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
      chart.addEventListener("pointerdown", onTouch((event) => event.preventDefault()));
      chart.addEventListener("pointerup", onTouch((event) => this.point(chart, event)));
      chart.addEventListener("pointermove", onMouse((event) => this.point(chart, event)));
      chart.addEventListener("pointerleave", onMouse(clearReadout));
    }
    for (const button of this.section.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.press(button.dataset.zoom));
    }
  }

  draw() {
    this.drawnSize = this.size;
    const sizes = this.charts.map((chart) => ({ width: chart.clientWidth, height: chart.clientHeight }));
    this.charts.forEach((chart, place) => {
      const input = this.data.inputs?.[chart.dataset.input];
      const figure = FIGURES[chart.dataset.chart](this.data, input, this.range, sizes[place].width);
      Plotly.react(chart, figure.data, { ...figure.layout, ...sizes[place] }, CONFIG);
      if ("offScale" in figure) this.section.querySelector(".off-scale").hidden = !figure.offScale;
    });
    const atStart = this.range[0] <= 0, atEnd = this.range[1] >= SHARED.end;
    for (const [name, idle] of Object.entries({ earlier: atStart, later: atEnd, all: atStart && atEnd })) {
      this.section.querySelector(`[data-zoom="${name}"]`).disabled = idle;
    }
  }

  zoom(from, to) {
    const length = Math.min(SHARED.end, Math.max(to - from, 8 * this.step));
    const start = Math.max(0, Math.min((from + to - length) / 2, SHARED.end - length));
    this.range = [start, start + length];
    this.draw();
  }

  press(name) {
    const [from, to] = this.range, leap = (to - from) / 2, change = this.data.change;
    this.zoom(...{
      all: [0, SHARED.end],
      latest: [SHARED.end - SHARED.latest, SHARED.end],
      change: [change - SHARED.latest / 3, change + (2 * SHARED.latest) / 3],
      earlier: [from - leap, to - leap],
      later: [from + leap, to + leap],
    }[name]);
  }

  point(chart, event) {
    const box = chart.getBoundingClientRect(), plot = box.width - LEFT - RIGHT, kind = chart.dataset.chart;
    const share = (event.clientX - box.left - LEFT) / plot, [from, to] = chart.layout.xaxis.range;
    clearReadout();
    if (share < 0 || share > 1 || event.buttons) return;
    const x = from + share * (to - from), input = this.data.inputs?.[chart.dataset.input];
    if (TIMELESS.has(kind)) return showReadout(...timelessReadings(kind, this.data, input, x), event);
    const trend = chart.closest(".dynamics"), reach = (NEAR_MARK * (to - from)) / plot;
    const marks = within(this.data.marks, [x - reach, x + reach]).map(({ number, label }) => [`${number}. ${label}`, ""]);
    showReadout(momentLabel(x, (to - from) / 200), [...(trend ? modelReadings(input, x) : this.readings(x)), ...marks], event);
    for (const other of this.charts) {
      if (other.closest(".dynamics") !== trend || TIMELESS.has(other.dataset.chart)) continue;
      const { t, b } = other.layout.margin;
      Object.assign(other.parentNode.appendChild(element("div", "", "crosshair")).style, {
        left: `${LEFT + share * (other.clientWidth - LEFT - RIGHT)}px`,
        top: `${other.offsetTop + t}px`,
        height: `${other.clientHeight - t - b}px`,
      });
    }
  }
}

class GlassView extends View {
  prepare() {
    const signals = unpackEach(this.data.signals), { spout, ...spread } = signals;
    Object.assign(this.data, { spout, spread });
    return Object.values(signals)[0].dx;
  }

  readings(x) {
    return glassReadings(this.data, x);
  }
}

class ZoneView extends View {
  constructor(section, width) {
    super(section);
    // Every chart has its height from the start, so that links land where they should.
    this.fitStrips(width);
  }

  fitStrips(width) {
    const height = stripLabels(this.data, width).pitch * this.data.strips.length + 58;
    this.section.querySelector('[data-chart="quality"]').style.height = `${height}px`;
  }

  prepare() {
    const zone = this.data;
    for (const key of ["measured", "predicted", "setpoint", "error", "holdError"]) {
      zone[key] &&= unpack(zone[key]);
    }
    for (const input of [...zone.inputs, zone.throughput].filter(Boolean)) input.signal = unpack(input.signal);
    zone.across = unpackEach(zone.across);
    this.listKinds();
    return zone.measured.dx;
  }

  draw() {
    this.fitStrips(this.charts[0].clientWidth);
    super.draw();
  }

  readings(x) {
    return signalReadings(this.data, x);
  }

  listKinds() {
    const present = new Set(this.data.strips.flatMap((strip) => strip.runs.map((run) => run[2])));
    for (const kind of Object.keys(KINDS).filter((name) => present.has(name))) {
      const key = element("span", KINDS[kind], "key"), swatch = element("i", "", `swatch ${kind}`);
      swatch.style.backgroundColor = colour(kind);
      key.prepend(swatch);
      this.section.querySelector(".strip-keys").append(key, " ");
    }
  }
}

function drawSpark(svg, zone) {
  const models = zone.inputs[zone.lead].models, scale = trendScale(
    models.map((model) => ({ ...model, gain: model.gain.slice(0, 1) })), "gain");
  if (!scale) return;
  const across = (x) => (160 * x / SHARED.end).toFixed(1);
  const down = (y) => (30 * Math.min(1, Math.max(0, (scale[1] - y) / (scale[1] - scale[0])))).toFixed(1);
  const add = (d, name) => {
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    path.setAttribute("d", d);
    path.style.stroke = colour(name);
    return path;
  };
  for (const [name, trusted] of [["stopped", 0], ["model", 1]]) {
    const { x, y } = stairs(models, "gain", (model) => model.trusted === trusted);
    const steps = x.map((at, k) => (at === null ? "" : `${k && x[k - 1] !== null ? "L" : "M"}${across(at)} ${down(y[k])}`));
    add(steps.join(""), name);
  }
  if (zone.change !== null && zone.change >= 0) {
    Object.assign(add(`M${across(zone.change)} 0v30`, "change").style, { strokeDasharray: "3 2", strokeWidth: 1.2 });
  }
}
