// Draws the charts that `charts.py` describes, with Chart.js. Users' text only ever reaches a canvas or `textContent`.
const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22", "#7f7f7f"];
const GREY = "#aab2bd", BLACK = "#1c2430";

Chart.defaults.animation = false;
Chart.defaults.font.family = "system-ui, sans-serif";
Chart.defaults.color = "#3c4756";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function brief(value, digits = 6) {
  if (typeof value !== "number") return value ?? "";
  if (Number.isNaN(value)) return "";
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return String(value);
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

// It is cut in the middle, as names often differ only at their ends.
const shortened = (text, most) => (text.length > most ? text.slice(0, Math.ceil(most / 2) - 1) + "…" + text.slice(-Math.floor(most / 2)) : text);

function colourOf(given, place) {
  return { grey: GREY, black: BLACK }[given] ?? COLOURS[(given ?? place) % COLOURS.length];
}

// Round numbers at even distances. Chart.js's own crowd toward each power of ten.
function logTicks(low, high, most) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))], step = Math.ceil((last - first) / most);
  const powers = Array.from({ length: last - first + 1 }, (_, k) => first + k).filter((power) => power % step === 0);
  const within = (leads) => powers.flatMap((power) => leads.map((lead) => Number(`${lead}e${power}`))).filter((value) => value >= low && value <= high);
  return [[1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]].map(within).find((values) => values.length >= 3)?.map((value) => ({ value }));
}

function scaleOf(axis, width) {
  const scale = { type: axis.log ? "logarithmic" : "linear", min: axis.min, max: axis.max, reverse: axis.reverse, stacked: axis.stacked };
  scale.title = { display: Boolean(axis.label), text: shortened(axis.label ?? "", 42) };
  scale.grid = { color: "#eef1f4" };
  scale.ticks = { maxTicksLimit: width < 300 ? 4 : 7, maxRotation: 0, includeBounds: false, callback: (value) => brief(value, 12) };
  if (axis.log) scale.afterBuildTicks = (built) => (built.ticks = logTicks(built.min, built.max, scale.ticks.maxTicksLimit) ?? built.ticks);
  if (axis.dates) scale.ticks.callback = (value) => new Date(1000 * value).toISOString().slice(...axis.dates).replace("T", " ");
  if (axis.names) {
    const step = Math.ceil(axis.names.length / 30);
    Object.assign(scale, { min: -0.5, max: axis.names.length - 0.5, offset: false });
    scale.afterBuildTicks = (built) => (built.ticks = axis.names.map((_, value) => ({ value })).filter((tick) => tick.value % step === 0));
    scale.ticks = { autoSkip: false, callback: (value) => shortened(axis.names[value] ?? "", Math.max(Math.floor(width / 16), 12)) };
  }
  if (axis.hidden) scale.ticks.display = scale.grid.display = false;
  return scale;
}

function datasetsOf(series, place) {
  const colour = colourOf(series.colour, place), pointsOf = (y) => series.x.map((x, i) => ({ x, y: y[i] }));
  const common = { label: series.label ?? "", data: pointsOf(series.y), borderColor: colour, backgroundColor: colour, rows: series.rows };
  const line = { ...common, showLine: true, pointRadius: 0, borderWidth: series.width ?? 1.6, borderDash: series.dashed ? [5, 4] : [] };
  switch (series.kind) {
    case "line": return [line];
    case "step": return [{ ...line, stepped: true }];
    case "curve": return [{ ...line, pointRadius: 3 }];
    case "area": return [{ ...line, stepped: "middle", fill: "start", backgroundColor: colour + "88", borderWidth: 0 }];
    case "band": return [{ ...line, borderWidth: 0, fill: "+1", backgroundColor: colour + series.opacity }, { ...line, label: "", data: pointsOf(series.low), borderWidth: 0 }];
    case "star": return [{ ...common, pointStyle: "rectRot", pointRadius: 7, borderColor: BLACK, borderWidth: 1, order: -1 }];
    case "ring": return [{ ...common, pointRadius: 9, backgroundColor: "#0000", borderWidth: 2, order: -2 }];
    default: return [{ ...common, pointRadius: series.size ?? (series.x.length > 400 ? 1.8 : 3), borderWidth: 0, backgroundColor: colour + "c0" }];
  }
}

function draw(canvas, spec) {
  Chart.getChart(canvas)?.destroy();
  const width = canvas.parentNode.clientWidth, datasets = spec.series.flatMap(datasetsOf);
  const rowOf = (found) => datasets[found.datasetIndex].rows?.[found.index ?? found.dataIndex] ?? null;
  const said = (axis, value) => `${axis.label || ""} ${axis.names?.[value] ?? brief(value)}`.trim();
  const labelled = datasets.filter((dataset) => dataset.label).length;
  return new Chart(canvas, {
    type: "scatter",
    data: { datasets },
    options: {
      maintainAspectRatio: false,
      elements: { point: { hitRadius: 5 } },
      interaction: { mode: "nearest", intersect: true },
      scales: { x: scaleOf(spec.x, width), y: scaleOf(spec.y, width) },
      onClick: (_, found) => {
        const row = found.map(rowOf).find((row) => row !== null);
        if (row !== undefined) setTimeout(() => choose(row));  // later, as choosing draws this chart anew
      },
      onHover: (_, found) => (canvas.style.cursor = found.some((each) => rowOf(each) !== null) ? "pointer" : ""),
      plugins: {
        legend: { display: labelled > 0 && spec.legend !== false, align: "end", labels: { boxWidth: 10, boxHeight: 10, filter: (item) => ((item.lineWidth = 0), item.text) } },
        tooltip: { filter: (_, place) => place < 3, callbacks: { label: (item) => `${said(spec.x, item.raw.x)}, ${said(spec.y, item.raw.y)}` } },
      },
    },
  });
}

// A chart is drawn when it comes near the window, so that a long page opens quickly.
const nearing = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) if (isIntersecting) drawFigure(target);
}, { rootMargin: "400px" });

function drawFigure(figure) {
  nearing.unobserve(figure);
  const canvas = figure.querySelector("canvas");
  if (figure.isConnected && !Chart.getChart(canvas)) draw(canvas, JSON.parse(figure.dataset.chart));
}

function drawFigures(within) {
  for (const figure of within.querySelectorAll("figure[data-chart]")) {
    const { top, bottom } = figure.getBoundingClientRect();
    top < innerHeight && bottom > 0 ? drawFigure(figure) : nearing.observe(figure);
  }
}

addEventListener("beforeprint", () => document.querySelectorAll("figure[data-chart]").forEach(drawFigure));

// For the two views that are no charts of points: a sharp canvas as large as its box, in CSS pixels.
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas.parentNode, context = canvas.getContext("2d");
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: width + "px", height: height + "px" });
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return { context, width, height };
}
