// The plots that are linked to the table: a scatter plot, parallel coordinates, and the workers' timeline.
const MOST_POINTS = 4000, MOST_LINES = 500, MOST_AXES = 40, AXIS_GAP = 78, LANE = 18, MOST_LANES = 64;
const OUTLYING = 1.5;  // times the spread of most values, beyond them

function thinned(rows, most) {
  if (rows.length <= most) return rows;
  const step = Math.ceil(rows.length / most);
  return rows.filter((row, place) => place % step === 0 || table.best.has(row) || table.keys[row] === view.chosen);
}

const thinning = (some, all) => (some.length < all.length ? `${some.length.toLocaleString("en")} of the ${all.length.toLocaleString("en")} rows are drawn. ` : "");
const finite = (column, rows) => Float64Array.from(rows, (row) => column.values[row]).filter(Number.isFinite).sort();

function isLog(column, values) {
  return !column.texts && values[0] > 0 && (view.logs[column.name] ?? (column.log || values.at(-1) > 300 * values[0]));
}

// Without the few values that would flatten the rest.
function axisOf(column, rows) {
  if (column.texts) return { label: column.name, names: column.texts };
  const values = finite(column, rows), axis = { label: column.name, log: isLog(column, values) };
  if (!axis.log && values.length > 20 && !["Variables", "The evaluation"].includes(column.group)) {
    const [low, high] = [0.08, 0.92].map((share) => values[Math.floor(share * values.length)]);
    const best = finite(column, rows.filter((row) => table.best.has(row) || table.keys[row] === view.chosen));
    const [least, most] = [Math.min(low - OUTLYING * (high - low), ...best), Math.max(high + OUTLYING * (high - low), ...best)];
    if (least < most) Object.assign(axis, values[0] < least && { min: least }, values.at(-1) > most && { max: most });
  }
  return axis;
}

function showScatter() {
  const rows = thinned(shown, MOST_POINTS), usable = table.columns.filter((column) => !column.structured && !(column.texts?.length > 40));
  const [x, y] = ["x", "y"].map((side) => {
    const column = columnNamed(view[side]) ?? columnNamed(table[side]) ?? usable[0], list = byId(side), values = finite(column, rows);
    if (list.length !== usable.length) list.replaceChildren(...usable.map((each) => element("option", { value: each.name }, shortened(each.name, 40))));
    list.value = column.name;
    Object.assign(byId(side + "log"), { checked: isLog(column, values), disabled: Boolean(column.texts) || !(values[0] > 0) });
    return column;
  });
  const drawable = rows.filter((row) => Number.isFinite(x.values[row]) && Number.isFinite(y.values[row]));
  const series = (some, style) => ({ x: some.map((row) => x.values[row]), y: some.map((row) => y.values[row]), rows: some.map((row) => table.keys[row]), ...style });
  const all = [
    ...STATUSES.map(({ name, colour }, code) => series(drawable.filter((row) => table.status[row] === code), { label: name === "feasible" ? table.feasibleName : name, colour })),
    series(drawable.filter((row) => table.best.has(row)), { kind: table.best.size > 1 ? "points" : "star", size: 4, colour: 1, label: table.bestName }),
    series(drawable.filter((row) => table.keys[row] === view.chosen), { kind: "ring", colour: "black" }),
  ].filter((each) => each.x.length).reverse();
  const axes = { x: axisOf(x, drawable), y: axisOf(y, drawable) };
  const isOff = (axis, value) => value < axis.min || value > axis.max;
  const off = drawable.filter((row) => isOff(axes.x, x.values[row]) || isOff(axes.y, y.values[row])).length, lacking = rows.length - drawable.length;
  draw(byId("scatter"), { ...axes, series: all });
  byId("scatterNote").textContent = thinning(rows, shown) + (off ? `${off} lie off the scale. ` : "") + (lacking ? `${lacking} have no such value.` : "");
}

function showParallel() {
  const rows = thinned(shown, MOST_LINES), canvas = byId("parallel");
  const every = table.columns.filter((column) => ["Variables", "Objective"].includes(column.group) && !column.structured && !(column.texts?.length > 40))
    .map((column) => ({ column, values: finite(column, rows) })).filter(({ values }) => values[0] < values.at(-1));
  const axes = every.length > MOST_AXES ? [...every.slice(0, MOST_AXES - 1), every.at(-1)] : every;
  canvas.closest("figure").hidden = axes.length < 2;
  canvas.parentNode.style.minWidth = axes.length * AXIS_GAP + "px";
  const { context, width, height } = surface(canvas), top = 48, bottom = height - 20, gap = width / Math.max(axes.length, 1);
  const lines = rows.map((row) => axes.map(({ column, values }, k) => {
    const scale = (axes[k].scale ??= isLog(column, values) ? Math.log : (value) => value / 2), [low, high] = [scale(values[0]), scale(values.at(-1))];
    return [(k + 0.5) * gap, bottom - (bottom - top) * ((scale(column.values[row]) - low) / (high - low))];
  }));
  const rank = (row) => (table.keys[row] === view.chosen ? 3 : table.best.has(row) ? 2 : Number(table.status[row] === 0));
  for (const place of [...rows.keys()].sort((a, b) => rank(rows[a]) - rank(rows[b]))) {
    const level = rank(rows[place]), plain = colourOf(STATUSES[table.status[rows[place]]].colour) + (rows.length > 100 ? "40" : "90");
    Object.assign(context, { strokeStyle: [plain, plain, COLOURS[1], BLACK][level], lineWidth: [1, 1, table.best.size > 1 ? 1 : 2.5, 2.5][level] });
    context.beginPath();
    lines[place].forEach(([x, y], k) => (k && Number.isFinite(lines[place][k - 1][1]) ? context.lineTo(x, y) : context.moveTo(x, y)));
    context.stroke();
  }
  Object.assign(context, { textAlign: "center", fillStyle: BLACK });
  axes.forEach(({ column, values, scale }, k) => {
    const x = (k + 0.5) * gap, fit = (text) => shortened(text, Math.floor(gap / 7)), said = (value) => fit(column.texts?.[value] ?? brief(value, column.digits - 2));
    context.fillRect(x - 0.5, top, 1, bottom - top);
    const name = shortened(column.name + (scale === Math.log ? " (log)" : ""), 2 * Math.floor(gap / 7)), cut = Math.floor(gap / 7);
    [[name.slice(0, cut), 12], [name.slice(cut), 25], [said(values.at(-1)), top - 6], [said(values[0]), bottom + 15]].forEach(([text, y]) => context.fillText(text, x, y));
  });
  canvas.onclick = ({ offsetX, offsetY }) => {
    const k = Math.min(Math.max(Math.floor(offsetX / gap - 0.5), 0), axes.length - 2), share = Math.min(Math.max(offsetX / gap - 0.5 - k, 0), 1);
    const gaps = k < 0 ? [] : lines.map((line, place) => Math.abs(line[k][1] * (1 - share) + line[k + 1][1] * share - offsetY) - rank(rows[place]) / 2).map((each) => (Number.isNaN(each) ? Infinity : each));
    if (Math.min(...gaps) < 8) choose(table.keys[rows[gaps.indexOf(Math.min(...gaps))]]);
  };
  byId("parallelNote").textContent = thinning(rows, shown) + (rows.some((row) => table.status[row] === 2) ? "Red has failed. " : "") + (axes.length < every.length ? `${axes.length} of the ${every.length} axes are drawn.` : "");
}

// Each worker's evaluations. Those of one that overlap, as a queue's do, get further lanes.
function lanesOf() {
  const lanes = new Map(), timed = Array.from(table.keys.keys()).filter((row) => table.ended[row] > 0);
  const began = (row) => table.ended[row] - (table.seconds[row] || 0);
  for (const row of timed.sort((a, b) => began(a) - began(b))) {
    const own = lanes.get(table.worker[row]) ?? lanes.set(table.worker[row], []).get(table.worker[row]);
    const lane = own.find((rows) => table.ended[rows.at(-1)] <= began(row) + 0.05 * table.seconds[row] + 0.005);
    lane ? lane.push(row) : own.push([row]);
  }
  const first = began(timed[0]), span = timed.reduce((last, row) => Math.max(last, table.ended[row]), first) - first || 1;
  return { lanes: [...lanes].sort(([a], [b]) => a - b).flatMap(([worker, own]) => own.map((rows) => ({ worker, rows }))), began, first, span };
}

function showTimeline() {
  byId("timing").hidden = !table.ended;
  if (!table.ended) return;
  const { lanes: every, began, first, span } = (table.timeline ??= lanesOf()), lanes = every.slice(0, MOST_LANES), canvas = byId("timeline");
  canvas.parentNode.style.height = lanes.length * LANE + 40 + "px";
  const { context, width, height } = surface(canvas), left = 66, right = width - 38, at = (time) => left + ((right - left) * (time - first)) / span;
  lanes.forEach(({ worker, rows }, k) => {
    context.fillStyle = GREY;
    context.fillRect(left, k * LANE + 7, right - left, 1);
    for (const row of rows) {
      const length = at(table.ended[row]) - at(began(row));
      context.fillStyle = table.keys[row] === view.chosen ? BLACK : table.best.has(row) ? COLOURS[1] : colourOf(STATUSES[table.status[row]].colour);
      context.fillRect(at(began(row)), k * LANE, length > 3 ? length - 1 : Math.max(length, 0.3), LANE - 3);
    }
    const busy = rows.reduce((sum, row) => sum + (table.seconds[row] || 0), 0) / span;
    Object.assign(context, { fillStyle: BLACK, textAlign: "left" }).fillText(`worker ${worker + 1}`, 0, k * LANE + 12);
    if (!table.thinned) context.fillText(`${Math.min(Math.round(100 * busy), 100)}%`, right + 4, k * LANE + 12);
  });
  const [unit, length] = [["hours", 3600], ["minutes", 60], ["seconds", 1]].find(([, each]) => span > 3 * each || each === 1);
  const rough = span / length / (width < 500 ? 4 : 8), power = 10 ** Math.floor(Math.log10(rough)), step = power * [1, 2, 5, 10].find((n) => n * power >= rough);
  context.textAlign = "center";
  for (let tick = 0; tick * length <= span; tick += step) context.fillText(brief(tick, 3), at(first + tick * length), height - 24);
  context.fillText(unit, (left + right) / 2, height - 6);
  canvas.onclick = ({ offsetX, offsetY }) => {
    const row = lanes[Math.floor(offsetY / LANE)]?.rows.find((each) => at(table.ended[each]) + 1 >= offsetX && at(began(each)) - 1 <= offsetX);
    if (row !== undefined) choose(table.keys[row]);
  };
  byId("timelineNote").textContent = "A gap is idle time, and the share on the right is that at work. Red has failed, grey is infeasible, and orange is the best. " +
    (lanes.length < every.length ? `${lanes.length} of the ${every.length} lanes are drawn.` : "");
}

function showPlots() {
  showScatter();
  showParallel();
  showTimeline();
}
