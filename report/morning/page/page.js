// The page as a whole: when charts are drawn, the cue on what is clipped, and printing.

// So many sections are drawn without waiting to be scrolled to.
const DRAWN_AHEAD = 14;
// The pixels of a sheet's height that both A4 and US Letter have within the margins of paper.css.
const SHEET_HEIGHT = 970;
// A line's page is reduced until it fits its sheet, but no further than can be read.
const PRINT_SCALES = [1, 0.96, 0.92, 0.88, 0.84, 0.8, 0.76, 0.72, 0.68];

const all = (selector) => [...document.querySelectorAll(selector)];
const zoneWidth = document.querySelector(".zone .chart").clientWidth;
const views = [
  ...all(".glass").map((glass) => new GlassView(glass.closest("section"))),
  ...all(".zone").map((section) => new ZoneView(section, zoneWidth)),
];
const viewOf = (section) => views.find((view) => view.section === section);
for (const svg of all(".spark")) drawSpark(svg, viewOf(document.getElementById(`zone-${svg.dataset.zone}`)).data);
views[0].show();

const nearby = new IntersectionObserver((entries) => {
  for (const entry of entries.filter((item) => item.isIntersecting)) viewOf(entry.target).show();
}, { rootMargin: "600px" });
for (const view of views) nearby.observe(view.section);

(function drawAhead([next, ...rest]) {
  if (next) setTimeout(() => (next.show(), drawAhead(rest)), 60);
})(views.slice(1, DRAWN_AHEAD));

let resizing;
const redraw = () => views.filter((view) => view.drawnSize).forEach((view) => view.show());
addEventListener("resize", () => (clearTimeout(resizing), (resizing = setTimeout(redraw, 150))));
addEventListener("pointerdown", clearReadout);

function cueClipping(box) {
  const hidden = box.scrollWidth - box.clientWidth;
  box.classList.toggle("clipped", hidden > 1);
  box.classList.toggle("more-right", hidden - box.scrollLeft > 1);
}
const clipping = new ResizeObserver((entries) => requestAnimationFrame(() => entries.forEach(({ target }) => cueClipping(target))));
for (const box of all(".scroll, nav .links")) {
  clipping.observe(box);
  box.addEventListener("scroll", () => cueClipping(box), { passive: true });
}

// A browser says that it will print before it lays the page out for paper. So the paper's styles are
// put in force here, which lets the sheets be measured and the charts be drawn at their printed size.
let scrolledTo = null;
function layOut(onPaper) {
  document.getElementById("for-paper").media = onPaper ? "all" : "print";
  document.getElementById("for-screen").media = onPaper ? "not all" : "screen";
  if (!onPaper) return redraw();
  const main = document.querySelector("main"), box = (item) => item.getBoundingClientRect();
  const fits = (line, k) => box(line).bottom - box(k ? line : main).top <= SHEET_HEIGHT && line.scrollWidth <= line.clientWidth + 1;
  for (const scale of document.querySelector(".printed") ? [] : PRINT_SCALES) {
    main.style.setProperty("--scale", scale);
    if (all(".line").every(fits)) break;
  }
  clearReadout();
  for (const view of views) view.show();
}
addEventListener("beforeprint", () => ((scrolledTo ??= scrollY), layOut(true)));
addEventListener("afterprint", () => {
  document.querySelector(".printed")?.classList.remove("printed");
  layOut(false);
  scrollTo(0, scrolledTo ?? scrollY);
  scrolledTo = null;
});
matchMedia("print").addEventListener("change", ({ matches }) => scrolledTo === null && layOut(matches));
for (const button of all("[data-print]")) {
  button.addEventListener("click", () => {
    document.querySelector(".printed")?.classList.remove("printed");
    button.closest("section").classList.add("printed");
    print();
  });
}

// In a sandboxed frame, as in MLflow's viewer, a link within the page may not be followed.
if (self !== top) {
  for (const link of document.querySelectorAll('a[href^="#"]')) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      document.querySelector(link.getAttribute("href")).scrollIntoView();
    });
  }
}
