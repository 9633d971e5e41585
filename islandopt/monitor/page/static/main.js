// Starts the page. A report has its data within it; `islandopt watch` is asked for news.
const POLL = 500;  // milliseconds

function explore() {
  select();
  showRows();
  showDesign();
  showPlots();
}

function takeTable(packed) {
  byId("explorer").hidden = !packed;
  if (!packed) return;
  loadTable(packed);
  const present = STATUSES.filter((_, code) => table.status.includes(code)).map(({ name }) => [name, name === "feasible" ? table.feasibleName : name]);
  const options = [["all", "all rows"], ["best", table.bestName], ...present], list = byId("show");
  if (list.length !== options.length) list.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  list.value = view.show = options.some(([value]) => value === view.show) ? view.show : "all";
  explore();
}

// The server has escaped all of the users' text in it.
function takeSection(id, html) {
  const section = byId(id), scrolled = [...section.querySelectorAll(".wide, pre")].map((part) => [part.scrollLeft, part.scrollTop]);
  section.querySelectorAll("canvas").forEach((canvas) => Chart.getChart(canvas)?.destroy());
  section.querySelectorAll("figure").forEach((figure) => nearing.unobserve(figure));
  section.innerHTML = html;
  section.querySelectorAll(".wide, pre").forEach((part, place) => part.scrollTo(...(scrolled[place] ?? [0, 0])));
  drawFigures(section);
}

// Whatever grows above it, the part that the reader looks at stays where it is.
function keepingPlace(change) {
  const anchor = scrollY > 0 && [...document.querySelectorAll("section")].find((section) => section.getBoundingClientRect().bottom > 80);
  const before = anchor && anchor.getBoundingClientRect().top;
  change();
  if (anchor) scrollBy(0, anchor.getBoundingClientRect().top - before);
}

async function follow(known) {
  try {
    const news = await (await fetch("news?" + new URLSearchParams(known))).json();
    keepingPlace(() => {
      for (const [id, { version, content }] of Object.entries(news)) {
        known[id] = version;
        id === "table" ? takeTable(content) : takeSection(id, content);
      }
    });
    document.title = "islandopt: " + byId("state").querySelector("h1").textContent;
    byId("lost").hidden = true;
  } catch (error) {
    if (!(error instanceof TypeError)) console.error(error);
    byId("lost").hidden = false;
  }
  setTimeout(follow, POLL, known);
}

byId("filter").oninput = ({ target }) => (Object.assign(view, { filter: target.value, page: 0 }), explore());
byId("show").onchange = ({ target }) => (Object.assign(view, { show: target.value, page: 0 }), explore());
byId("save").onclick = save;
for (const side of ["x", "y"]) {
  byId(side).onchange = ({ target }) => ((view[side] = target.value), showScatter());
  byId(side + "log").onchange = ({ target }) => ((view.logs[byId(side).value] = target.checked), showPlots());
}
const opening = ({ target }) => table && target.closest("tr[data-row]") && choose(Number(target.closest("tr").dataset.row));
document.addEventListener("click", opening);
document.addEventListener("keydown", (event) => (event.key === "Enter" ? opening(event) : event.key === "Escape" && table && choose(null)));
addEventListener("resize", () => table && (showParallel(), showTimeline()));

if (byId("data")) {
  takeTable(JSON.parse(byId("data").textContent));
  drawFigures(document);
} else {
  follow({});
}
