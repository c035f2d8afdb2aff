// Draws what charts.json describes. A finger, the mouse or the arrow keys move the cursor, and the legend reads it out.
const holder = document.getElementById("charts");
const language = document.documentElement.lang === "en" ? "en-GB" : document.documentElement.lang;
const FORMS = {
  day: [{ hour: "2-digit", minute: "2-digit" }, { weekday: "short", hour: "2-digit", minute: "2-digit" }],
  month: [{ day: "numeric", month: "short" }, { weekday: "short", day: "numeric", month: "short" }],
  year: [{ month: "short" }, { month: "long", year: "numeric" }],
};
let span = "day", plots = [];

function plotOf(chart, found) {
  const colour = (name) => getComputedStyle(holder).getPropertyValue(name);
  const [onAxis, inFull] = FORMS[span].map((form) => {
    const format = new Intl.DateTimeFormat(language, { ...form, timeZone: found.timezone });
    return (time) => format.format(1000 * time);
  });
  const figure = (value) => value?.toLocaleString(language, { maximumFractionDigits: 3 }) ?? "–";
  const axis = { stroke: colour("--soft"), grid: { stroke: colour("--line"), width: 1 }, ticks: { show: false } };
  const last = found.times.length - 1, margin = { day: 0, month: 0.6, year: 18 }[span] * 86400;
  const hasBars = chart.lines[0].kind === "bars";
  const box = holder.appendChild(Object.assign(document.createElement("div"), { tabIndex: 0, role: "group", ariaLabel: chart.title }));
  const plot = new uPlot({
    title: chart.title, width: holder.clientWidth, height: 180,
    tzDate: (time) => uPlot.tzDate(new Date(1000 * time), found.timezone),
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: [found.times[0] - margin, found.times[last] + margin] },
      y: hasBars ? { range: (_, low, high) => [Math.min(low, 0), Math.max(1.05 * high, 0.01)] } : {},
    },
    axes: [
      { ...axis, size: 30, space: 60, values: (_, times) => times.map(onAxis),
        ...(span === "day" ? {} : { splits: found.times.filter((_, at) => (last - at) % Math.ceil((last + 1) * 55 / holder.clientWidth) === 0) }) },
      { ...axis, size: 44, values: (_, values) => values.map(figure) },
    ],
    series: [
      { label: holder.dataset.time, value: (_, time) => (time == null ? "–" : inFull(time)) },
      ...chart.lines.map(({ label, kind, colour: number }) => ({
        label, stroke: colour(`--c${number}`), width: kind === "limit" ? 1 : 2, value: (_, value) => figure(value),
        dash: { dashed: [6, 5], limit: [2, 4] }[kind], points: { show: kind === "points" },
        paths: { steps: uPlot.paths.stepped({ align: 1 }), bars: uPlot.paths.bars({ size: [0.7, 40] }) }[kind],
        fill: kind === "bars" ? colour(`--c${number}`) : undefined,
      })),
    ],
  }, [found.times, ...chart.lines.map((line) => line.values)], box);

  const show = (at) => plot.setCursor({ left: plot.valToPos(found.times[Math.min(Math.max(at, 0), last)], "x"), top: 1 });
  const present = () => show(found.now ? plot.valToIdx(found.now) : last);
  for (const kind of ["touchstart", "touchmove"]) {
    box.addEventListener(kind, ({ touches }) => show(plot.posToIdx(touches[0].clientX - plot.over.getBoundingClientRect().left)), { passive: true });
  }
  plot.over.addEventListener("touchend", (event) => event.cancelable && event.preventDefault());  // No mouse follows it.
  box.addEventListener("keydown", ({ key }) => {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (way) show((plot.cursor.idx ?? last) + way * (span === "day" ? 6 : 1));
  });
  plot.over.addEventListener("mouseleave", () => setTimeout(present));
  requestAnimationFrame(present);
  return plot;
}

async function draw() {
  const asked = span, reply = await fetch(`charts.json?span=${span}`).catch(() => null);
  const found = reply?.ok && await reply.json();
  if (!found || asked !== span) return;
  holder.style.minHeight = `${holder.offsetHeight}px`;  // So that the page does not jump meanwhile.
  plots.forEach((plot) => plot.destroy());
  holder.textContent = found.charts.length ? "" : holder.dataset.empty;
  plots = found.charts.map((chart) => plotOf(chart, found));
  requestAnimationFrame(() => (holder.style.minHeight = ""));
}

for (const button of document.querySelectorAll("[data-span]")) {
  button.addEventListener("click", () => {
    span = button.dataset.span;
    for (const one of button.parentNode.children) one.ariaPressed = String(one === button);
    draw();
  });
}
addEventListener("resize", () => plots.forEach((plot) => plot.setSize({ width: holder.clientWidth, height: plot.height })));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
setInterval(() => document.hidden || span !== "day" || holder.contains(document.activeElement) || draw(), 60000);
draw();
