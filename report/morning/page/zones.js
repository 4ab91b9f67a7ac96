// Drawing each zone's charts, keeping them on one range of time, and the readout under the pointer.
// Users' text enters the page only through `textContent`, and Plotly only through `plain`.

const CONFIG = {
  displayModeBar: false, showTips: false, doubleClick: false, typesetMath: false,
  showAxisDragHandles: false, showAxisRangeEntryBoxes: false,
};
// So many zones are drawn without waiting to be scrolled to.
const DRAWN_AHEAD = 12;
const readout = document.getElementById("readout");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

class ZoneView {
  constructor(section) {
    this.section = section;
    this.zone = JSON.parse(section.querySelector("script").textContent);
    this.charts = [...section.querySelectorAll(".chart")];
    this.range = [0, SHARED.end];
    this.drawn = false;
    // Every chart has its height from the start, so that links land where they should.
    const quality = section.querySelector('[data-chart="quality"]');
    quality.style.height = `${16 * this.zone.strips.length + 58}px`;
  }

  show() {
    if (this.drawn) return;
    this.drawn = true;
    const zone = this.zone;
    for (const key of ["measured", "predicted", "setpoint", "error", "holdError"]) {
      zone[key] &&= unpack(zone[key]);
    }
    for (const input of [...zone.inputs, zone.throughput].filter(Boolean)) input.signal = unpack(input.signal);
    this.draw();
    this.listKinds();
    for (const chart of this.charts.filter((item) => !TIMELESS.has(item.dataset.chart))) {
      chart.on("plotly_relayout", (moved) => {
        if ("xaxis.range[0]" in moved) this.zoom(moved["xaxis.range[0]"], moved["xaxis.range[1]"]);
        else if (moved["xaxis.range"]) this.zoom(...moved["xaxis.range"]);
      });
      chart.on("plotly_doubleclick", () => this.press("all"));
      chart.addEventListener("mousemove", (event) => this.point(chart, event));
      chart.addEventListener("mouseleave", () => this.clearPointer());
    }
    for (const button of this.section.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.press(button.dataset.zoom));
    }
  }

  draw() {
    const widths = this.charts.map((chart) => chart.clientWidth || 600);
    this.charts.forEach((chart, place) => {
      const input = this.zone.inputs[chart.dataset.input], width = widths[place];
      const figure = FIGURES[chart.dataset.chart](this.zone, input, this.range, width);
      Plotly.react(chart, figure.data, { ...figure.layout, width, height: chart.clientHeight }, CONFIG);
      if ("offScale" in figure) this.section.querySelector(".off-scale").hidden = !figure.offScale;
    });
    const atStart = this.range[0] <= 0, atEnd = this.range[1] >= SHARED.end;
    for (const [name, idle] of Object.entries({ earlier: atStart, later: atEnd, all: atStart && atEnd })) {
      this.section.querySelector(`[data-zoom="${name}"]`).disabled = idle;
    }
  }

  listKinds() {
    const present = new Set(this.zone.strips.flatMap((strip) => strip.runs.map((run) => run[2])));
    for (const kind of Object.keys(KINDS).filter((name) => present.has(name))) {
      const key = element("span", KINDS[kind], "key"), swatch = element("i", "", `swatch ${kind}`);
      swatch.style.backgroundColor = colour(kind);
      key.prepend(swatch);
      this.section.querySelector(".strip-keys").append(key, " ");
    }
  }

  zoom(from, to) {
    const length = Math.min(SHARED.end, Math.max(to - from, 8 * this.zone.measured.dx));
    const start = Math.max(0, Math.min((from + to - length) / 2, SHARED.end - length));
    this.range = [start, start + length];
    this.draw();
  }

  press(name) {
    const [from, to] = this.range, leap = (to - from) / 2, change = this.zone.change;
    this.zoom(...{
      all: [0, SHARED.end],
      latest: [SHARED.end - SHARED.latest, SHARED.end],
      change: [change - SHARED.latest / 3, change + (2 * SHARED.latest) / 3],
      earlier: [from - leap, to - leap],
      later: [from + leap, to + leap],
    }[name]);
  }

  point(chart, event) {
    const { l, r } = chart.layout.margin, box = chart.getBoundingClientRect();
    const share = (event.clientX - box.left - l) / (box.width - l - r), [from, to] = this.range;
    this.clearPointer();
    if (share < 0 || share > 1 || event.buttons) return;
    const x = from + share * (to - from), input = this.zone.inputs[chart.dataset.input];
    const trend = chart.closest(".dynamics");
    const rows = trend ? modelReadings(input, x) : signalReadings(this.zone, x);
    readout.replaceChildren(element("b", momentLabel(x, (to - from) / 200)));
    for (const [name, value] of rows) {
      readout.appendChild(element("div")).append(element("span", name), element("b", value));
    }
    readout.hidden = false;
    const room = event.clientX + readout.offsetWidth + 36 < innerWidth;
    readout.style.left = `${room ? event.clientX + 18 : event.clientX - readout.offsetWidth - 18}px`;
    readout.style.top = `${Math.min(event.clientY + 14, innerHeight - readout.offsetHeight - 8)}px`;
    for (const other of this.charts) {
      if (other.closest(".dynamics") !== trend || TIMELESS.has(other.dataset.chart)) continue;
      const { t, b } = other.layout.margin;
      Object.assign(other.parentNode.appendChild(element("div", "", "crosshair")).style, {
        left: `${l + share * (other.clientWidth - l - r)}px`,
        top: `${other.offsetTop + t}px`,
        height: `${other.clientHeight - t - b}px`,
      });
    }
  }

  clearPointer() {
    readout.hidden = true;
    for (const mark of this.section.querySelectorAll(".crosshair")) mark.remove();
  }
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
    ...new Map([...zone.inputs, zone.throughput].filter(Boolean).map((input) => [input.tag, reading(input.signal, input.unit)])),
    ["Window's error", reading(zone.error, zone.unit, 3)],
    ...remarks,
  ];
}

function modelReadings(input, x) {
  const model = input.models.find((item) => item.x[0] <= x && x <= item.x[1]);
  if (!model) return [["No model", ""]];
  const reading = ([value, ...interval], unit) =>
    quantity(value, unit) + (interval.length ? ` (${interval.map((end) => quantity(end)).join(" to ")})` : "");
  return [
    ["Gain", reading(model.gain, input.gainUnit)],
    ["Rise time", reading(model.rise, "s")],
    ["Delay", reading(model.delay, "s")],
    ["Verdict", model.trusted ? "Trusted" : "Not trusted"],
  ];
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

const views = [...document.querySelectorAll(".zone")].map((section) => new ZoneView(section));
for (const svg of document.querySelectorAll(".spark")) drawSpark(svg, views[svg.dataset.zone].zone);
views[0].show();

const nearby = new IntersectionObserver((entries) => {
  for (const entry of entries.filter((item) => item.isIntersecting)) {
    views.find((view) => view.section === entry.target).show();
  }
}, { rootMargin: "600px" });
for (const view of views) nearby.observe(view.section);

(function drawAhead() {
  const next = views.slice(0, DRAWN_AHEAD).find((view) => !view.drawn);
  if (next) setTimeout(() => (next.show(), drawAhead()), 60);
})();

let drawnWidth = views[0].section.clientWidth, resizing;
function fitWidth() {
  if (drawnWidth === views[0].section.clientWidth) return;
  drawnWidth = views[0].section.clientWidth;
  for (const view of views.filter((item) => item.drawn)) view.draw();
}
addEventListener("resize", () => (clearTimeout(resizing), (resizing = setTimeout(fitWidth, 150))));
addEventListener("beforeprint", () => views.forEach((view) => view.show()));
matchMedia("print").addEventListener("change", fitWidth);

// In a sandboxed frame, as in MLflow's viewer, a link within the page may not be followed.
if (self !== top) {
  for (const link of document.querySelectorAll('a[href^="#"]')) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      document.querySelector(link.getAttribute("href")).scrollIntoView();
    });
  }
}
