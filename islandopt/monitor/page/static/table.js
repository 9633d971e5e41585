// The evaluations, as `evaluations.py` packs them, and the reader's view of them. That view outlasts new data.
const STATUSES = [  // in the order of the codes
  { name: "feasible", colour: 0 }, { name: "infeasible", colour: "grey" }, { name: "failed", colour: 3 },
  { name: "forgotten", colour: 6 }, { name: "coarse", colour: 2 }, { name: "part", colour: 4 },
];
const PAGE = 20;  // rows
const view = { filter: "", show: "all", sort: null, descending: false, page: 0, chosen: null, x: null, y: null, logs: {} };
let table = null, shown = [];  // and the rows that pass the filter, in their order

const byId = (id) => document.getElementById(id);
const columnNamed = (name) => table.columns.find((column) => column.name === name);
const valueAt = (column, row) => (column.texts ? column.texts[column.values[row]] : column.values[row]);

function unpacked(text) {
  if (Uint8Array.fromBase64) return new Float64Array(Uint8Array.fromBase64(text).buffer);
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

function loadTable(packed) {
  table = { ...packed, columns: packed.columns.map((column) => ({ ...column, values: unpacked(column.values) })) };
  for (const name of ["keys", "status", "ended", "worker", "seconds"]) table[name] = packed[name] && unpacked(packed[name]);
  for (const column of table.columns) {  // A narrow range far from 0 needs more digits.
    const [low, high] = [Math.min, Math.max].map((pick) => column.values.reduce((a, b) => (Number.isFinite(b) ? pick(a, b) : a), pick()));
    column.digits = low < high ? Math.min(Math.max(Math.ceil(Math.log10(Math.max(-low, high) / (high - low))) + 4, 6), 15) : 6;
  }
  table.places = new Map(Array.from(table.keys, (key, row) => [key, row]));
  table.best = new Set(packed.best.map((key) => table.places.get(key)));
}

const COMPARISONS = { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b, "=": (a, b) => a === b, "!=": (a, b) => a !== b };

// A condition such as `mass < 3`; or else words that begin a word in any column of text. Throws if it cannot be read.
function testOf(text) {
  const named = columnNamed(text), [, name, sign, wanted] = text.match(/^(.*\S)\s*(?<![<>!=])(<=|>=|==?|!=|<|>)\s*(.+)$/) ?? [];
  if (named?.group.startsWith("Constraints")) return (row) => named.values[row] <= 0;
  if (!sign) {
    const pattern = new RegExp("(?<!\\p{L})" + text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"), "iu");
    const hits = table.columns.filter((column) => column.texts).map((column) => [column, column.texts.map((each) => pattern.test(each))]);
    return (row) => hits.some(([column, has]) => has[column.values[row]]);
  }
  // The result's own table has other names for these.
  const column = columnNamed(name) ?? columnNamed(name === "fun" ? table.y : name.replace(/^x(\d+)$/, "x[$1]")), compare = COMPARISONS[sign.replace("==", "=")];
  if (!column) throw new Error(`There is no column "${name}".`);
  if (!column.texts && Number.isNaN(Number(wanted))) throw new Error(`"${wanted}" is no number.`);
  const value = column.texts ? wanted.replace(/^(["'])(.*)\1$/, "$2") : Number(wanted);
  return (row) => compare(valueAt(column, row), value);
}

function select() {
  let tests = [], trouble = "";
  try {
    tests = view.filter.split(/,(?![^(]*\))| and /).map((part) => part.trim()).filter(Boolean).map(testOf);
  } catch (error) {
    trouble = ` ${error.message} The filter is not applied.`;
  }
  if (view.show !== "all") tests.push(view.show === "best" ? (row) => table.best.has(row) : (row) => STATUSES[table.status[row]].name === view.show);
  shown = Array.from(table.keys.keys()).filter((row) => tests.every((test) => test(row)));
  const values = columnNamed(view.sort)?.values, sign = view.descending ? -1 : 1;
  if (values) shown.sort((a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || sign * (values[a] - values[b]) || 0);
  byId("filter").classList.toggle("flag", Boolean(trouble));
  byId("count").textContent = `${shown.length.toLocaleString("en")} of ${table.keys.length.toLocaleString("en")} rows. ${table.note}${trouble}`;
}

function showRows() {
  const pages = Math.max(Math.ceil(shown.length / PAGE), 1), page = Math.min(view.page, pages - 1);
  const heading = (column) => element("th", {}, element("button", { title: column.name, onclick: () => sortBy(column.name) },
    (view.sort === column.name ? (view.descending ? "▼ " : "▲ ") : "") + column.name));
  const line = (row) => {
    const made = element("tr", { className: table.keys[row] === view.chosen ? "chosen" : "", tabIndex: 0 },
      ...table.columns.map((column) => element("td", {}, brief(valueAt(column, row), column.digits).slice(0, 200))));
    made.dataset.row = table.keys[row];
    return made;
  };
  byId("rows").replaceChildren(element("tr", {}, ...table.columns.map(heading)), ...shown.slice(page * PAGE, (page + 1) * PAGE).map(line));
  byId("place").textContent = `Page ${(page + 1).toLocaleString("en")} of ${pages.toLocaleString("en")}`;
  for (const [id, step] of [["earlier", -1], ["later", 1]]) {
    Object.assign(byId(id), { disabled: page + step < 0 || page + step >= pages, onclick: () => ((view.page = page + step), showRows()) });
  }
}

function sortBy(name) {
  Object.assign(view, { descending: view.sort === name && !view.descending, sort: name, page: 0 });
  select();
  showRows();
}

function asCsv() {
  // A spreadsheet would run text that begins like a formula.
  const text = (value) => `"${value.replace(/^(?=\s*[-=+@])/, "'").replaceAll('"', '""')}"`;
  const cell = (value) => (typeof value === "string" ? text(value) : Number.isNaN(value) ? "" : value ?? "");
  const lines = [table.columns.map((column) => column.name), ...shown.map((row) => table.columns.map((column) => valueAt(column, row)))];
  return "\ufeff" + lines.map((line) => line.map(cell).join(",") + "\r\n").join("");
}

function save() {
  const address = URL.createObjectURL(new Blob([asCsv()], { type: "text/csv" }));
  element("a", { href: address, download: "evaluations.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

// An order or a subset as its items, and bits as squares. `items` in `markup.py` does the same.
function structure(text, kind) {
  const entries = text.startsWith("[") && !kind.includes("genome") ? JSON.parse(text).flat(9) : [];
  if (!entries.length || entries.some((entry) => typeof entry === "object")) return text;
  const areBits = kind.endsWith("bits");
  const item = (entry) => (areBits ? element("span", { className: entry ? "on" : "" }) : element("span", {}, brief(entry)));
  return element("div", { className: areBits ? "items bits" : "items" }, ...entries.map(item));
}

function showDesign() {
  const panel = byId("design"), row = table.places.get(view.chosen), scrolled = panel.scrollTop;
  panel.hidden = row === undefined;
  if (panel.hidden) return;
  const lines = [];
  for (const group of ["Failure", "Variables", "Objective", "Constraints, met at 0 or below", "Outputs", "The evaluation"]) {
    const columns = table.columns.filter((column) => column.group === group && (group === "Variables" || brief(valueAt(column, row)) !== ""));
    if (columns.length) lines.push(element("tr", { className: "group" }, element("th", { colSpan: 2 }, group)));
    for (const column of columns) {
      const value = valueAt(column, row), text = brief(value, 12) || "inactive";
      const isBad = group === "Failure" || (group.startsWith("Constraints") && value > 0);
      lines.push(element("tr", {}, element("th", {}, column.name), element("td", { className: isBad ? "flag" : "" }, column.structured ? structure(text, column.structured) : text)));
    }
  }
  const title = view.chosen < 0 ? "A known point" : `${table.rowName} ${view.chosen}`;
  panel.replaceChildren(element("button", { onclick: () => choose(null) }, "Close"),
    element("h2", {}, title + (table.best.has(row) ? `: ${table.bestName}` : "")), element("table", {}, ...lines));
  panel.scrollTop = scrolled;
}

function choose(key) {
  view.chosen = key;
  const place = shown.indexOf(table.places.get(key));
  if (place >= 0) view.page = Math.floor(place / PAGE);
  showRows();
  showDesign();
  showPlots();
}
