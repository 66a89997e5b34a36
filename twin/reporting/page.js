// Draws the charts that Python has laid out, and lets the reader search, sort and switch plans.
"use strict";
document.documentElement.classList.add("live");

const PRINT = { width: 680, height: 900 }; // pixels that fit both A4 and Letter
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const hiddenPlans = new Set();
const figures = new Map(); // by the element that shows each

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return JSON.parse(await new Response(stream).text());
}

// A calendar keeps only the lots that its table shows, in the table's order.
function narrowed(figure, element) {
  const { lots, labels, most, row } = figure.layout.meta ?? {};
  const table = element.closest("details")?.querySelector("table");
  if (!lots || !table) return figure;
  const kept = [...table.tBodies[0].rows].filter((tr) => !tr.hidden).map((tr) => tr.place);
  const ranks = new Map(kept.map((place, rank) => [place, rank]));
  const data = figure.data.map((trace) => ({ ...trace, y: trace.y.map((y) => ranks.get(y) ?? null) }));
  if (kept.length <= most) {
    for (const trace of data) {
      if (trace.line) trace.line = { ...trace.line, width: 8 };
      if (trace.marker) trace.marker = { ...trace.marker, size: 8 };
    }
  }
  const named = kept.length <= most ? kept : [];
  const yaxis = {
    ...figure.layout.yaxis,
    range: [Math.max(kept.length, 1) - 0.4, -0.6],
    tickvals: named.map((_, rank) => rank),
    ticktext: named.map((place) => labels[place]),
  };
  const height = kept.length <= most ? 90 + Math.max(row * kept.length, 60) : figure.layout.height;
  return { data, layout: { ...figure.layout, yaxis, height } };
}

function draw(element, paper) {
  if (!figures.has(element) || !element.offsetWidth || element.closest("details:not([open])")) return;
  const figure = structuredClone(narrowed(figures.get(element), element));
  const data = figure.data.filter((trace) => !hiddenPlans.has(trace.meta?.plan));
  const width = paper ? paper.width : element.parentElement.clientWidth;
  const height = Math.min(figure.layout.height, paper ? paper.height : Infinity);
  if (height < figure.layout.height && figure.layout.yaxis.tickfont) {
    figure.layout.yaxis.tickfont.size *= height / figure.layout.height;
  }
  // Dragging a chart should scroll the page.
  const layout = { ...figure.layout, width, height, dragmode: false };
  return Plotly.react(element, data, layout, { displayModeBar: false });
}

const drawAll = (within, paper) => all(".chart", within).forEach((element) => draw(element, paper));

function switchPlan({ target }) {
  hiddenPlans[target.checked ? "delete" : "add"](target.value);
  for (const element of all("[data-plan]")) element.hidden = hiddenPlans.has(element.dataset.plan);
  const note = document.getElementById("left-out");
  note.hidden = !hiddenPlans.size;
  note.textContent = `Unticked, and so left out of the tables and charts: ${[...hiddenPlans].join(", ")}.`;
  drawAll(document);
}

function sortKey(cell) {
  if (cell.textContent.trim() === "–") return null;
  if (!cell.classList.contains("n")) return cell.textContent;
  return Number(cell.dataset.value ?? cell.textContent.replace(/[,%]/g, ""));
}

function sortBy(header) {
  const table = header.closest("table");
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of all("th", table)) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const words = new Intl.Collator(undefined, { numeric: true });
  const rows = [...table.tBodies[0].rows].map((tr) => [sortKey(tr.cells[header.cellIndex]), tr]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" ? a - b : words.compare(a, b));
  });
  table.tBodies[0].replaceChildren(...rows.map(([, tr]) => tr));
  drawAll(table.closest("section"));
}

function search({ target }) {
  const section = target.closest("section");
  const wanted = target.value.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = all(".sortable tbody tr", section);
  for (const tr of rows) {
    tr.words ??= [...tr.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    tr.hidden = !wanted.every((word) => tr.words.includes(word));
  }
  // This stays on paper, where the search box does not.
  const found = rows.filter((tr) => !tr.hidden).length;
  const said = found
    ? `The search for “${target.value.trim()}” keeps ${found} of ${rows.length} rows, and leaves out the rest.`
    : `No lot matches the search for “${target.value.trim()}”.`;
  section.querySelector("[role=status]").textContent = wanted.length ? said : "";
  drawAll(section);
}

async function startReplay(section) {
  const [plans, seasons] = all("select", section);
  const stories = all("template", section);
  const element = section.querySelector(".chart");
  async function show() {
    const story = stories[seasons.value];
    const figure = await unpack(story.dataset.figure);
    if (story !== stories[seasons.value]) return; // the reader has moved on
    section.querySelector("figcaption").textContent = `${story.dataset.shows}, ${story.dataset.title}`;
    document.getElementById("replay-losses").replaceChildren(story.content.cloneNode(true));
    figures.set(element, figure);
    await draw(element);
  }
  function listSeasons() {
    // The same season stays chosen, so that plans can be compared in it.
    const before = seasons.value && stories[seasons.value].dataset.member;
    const own = stories.filter((story) => story.dataset.of === plans.value);
    seasons.replaceChildren(...own.map((story) => {
      const { title, member } = story.dataset;
      return new Option(title, stories.indexOf(story), false, seasons.chosen && member === before);
    }));
    return show();
  }
  plans.append(...[...new Set(stories.map((story) => story.dataset.of))].map((name) => new Option(name, name)));
  plans.addEventListener("change", listSeasons);
  seasons.addEventListener("change", () => { seasons.chosen = true; show(); });
  await listSeasons();
}

async function start() {
  document.getElementById("plans")?.addEventListener("change", switchPlan);
  for (const box of all("input[type=search]")) box.addEventListener("input", search);
  for (const details of all("details")) details.addEventListener("toggle", () => drawAll(details));
  for (const table of all(".sortable")) {
    [...table.tBodies[0].rows].forEach((tr, place) => { tr.place = place; });
    for (const header of all("th", table)) {
      header.tabIndex = 0;
      header.addEventListener("click", () => sortBy(header));
      header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(header));
    }
  }
  // The reader may have used the controls while the page was loading.
  for (const target of all("#plans input:not(:checked)")) switchPlan({ target });
  for (const target of all("input[type=search]")) if (target.value) search({ target });
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width !== innerWidth && !matchMedia("print").matches) drawAll(document);
    width = innerWidth;
  });
  addEventListener("beforeprint", () => drawAll(document, PRINT));
  addEventListener("afterprint", () => drawAll(document));
  const charts = all(".chart");
  if (charts.length) {
    // Plotly takes seconds to start on a slow device, so it waits until the page is shown.
    await new Promise((resume) => setTimeout(resume, 50));
    const script = document.createElement("script");
    script.textContent = document.getElementById("plotly").textContent;
    document.body.append(script);
  }
  for (const element of charts.filter((own) => own.dataset.figure)) {
    figures.set(element, await unpack(element.dataset.figure));
  }
  // One at a time, and the nearest first, so that the page can be read and scrolled meanwhile.
  const distance = (element) => Math.abs(element.getBoundingClientRect().top);
  while (charts.length) {
    await new Promise((resume) => setTimeout(resume));
    const element = charts.sort((a, b) => distance(a) - distance(b)).shift();
    await (element.dataset.figure ? draw(element) : startReplay(element.closest("section")));
  }
  document.documentElement.classList.add("drawn");
}

addEventListener("load", start);
