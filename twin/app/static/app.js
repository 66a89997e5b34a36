// The server makes every page. This follows a job, and lets the board change without a reload.
"use strict";

const byId = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const parsed = async (response) => new DOMParser().parseFromString(await response.text(), "text/html");
let typing = false; // a reload would lose it

function say(message) {
  const box = Object.assign(document.createElement("div"), { className: "alert alert-danger", role: "alert" });
  box.textContent = message;
  byId("error").replaceChildren(box);
}

async function followJob() {
  while (document.querySelector("#job [data-state=running]")) {
    await new Promise((resume) => setTimeout(resume, 500));
    const banner = (await parsed(await fetch("/job"))).querySelector("[data-state]");
    if (banner?.dataset.state === "running") {
      // Only these change, so that Cancel keeps the focus.
      for (const id of ["step", "share"]) byId(id).replaceWith(banner.querySelector(`#${id}`));
      continue;
    }
    const here = location.pathname === "/" ? "/board" : location.pathname;
    if (!typing && banner?.dataset.page.split("#")[0] === here) return location.reload();
    byId("job").replaceChildren(...(banner ? [banner] : []));
  }
}

let plotly, asked = 0;
async function showFigures() {
  const panel = byId("figures"), turn = ++asked;
  panel.setAttribute("aria-busy", "true");
  const response = await fetch("/board/figures");
  const page = await parsed(response);
  if (turn !== asked) return; // the plan has changed again
  for (const chart of all(".js-plotly-plot", panel)) Plotly.purge(chart);
  panel.replaceChildren(...(response.ok ? page.body : page.getElementById("error")).childNodes);
  panel.setAttribute("aria-busy", "false");
  const charts = all(".chart", panel).filter((chart) => chart.offsetWidth);
  if (!charts.length) return;
  await new Promise((resume) => setTimeout(resume, 30)); // the figures are painted first
  await (plotly ??= new Promise((onload) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "/plotly.js", onload }));
  }));
  for (const chart of charts.filter((element) => element.isConnected)) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    const look = { height: 250, showlegend: false, dragmode: false };
    Plotly.react(chart, data, { ...layout, ...look }, { displayModeBar: false, responsive: true });
  }
}

async function send(action, fields) {
  byId("figures").setAttribute("aria-busy", "true");
  const page = await parsed(await fetch(action, { method: "POST", body: new URLSearchParams(fields) }));
  const focused = document.activeElement.id;
  for (const id of ["error", "tools", "proposal", "checks", "seed", "days", "sheets"]) {
    const part = page.getElementById(id);
    if (part) byId(id).replaceWith(part);
  }
  (all(".field").find((field) => field.dataset.lot === fields.get("lot")) ?? byId(focused))?.focus();
  if (action.endsWith("/take")) byId("checks").firstElementChild?.scrollIntoView({ block: "nearest" });
  find();
  await showFigures();
}

// The editor's form, filled in for one field.
function formFor(field) {
  const form = byId("editor").querySelector("form");
  const details = field.dataset;
  const boxes = form.elements;
  byId("editing").textContent = details.farm ? `${details.lot}, ${details.farm}` : details.lot;
  byId("window").textContent = "fixed" in details
    ? "Your list says that this field must not move."
    : `Its window is ${details.first} to ${details.last}.${"optional" in details ? " Empty the date to leave it out." : ""}`;
  boxes.version.value = byId("days").dataset.version;
  boxes.lot.value = details.lot;
  boxes.date.value = field.closest(".day").dataset.date;
  boxes.date.required = !("optional" in details);
  boxes.variety.replaceChildren(...JSON.parse(details.varieties).map((name) => new Option(name, name, false, name === details.variety)));
  boxes.variety.parentElement.classList.toggle("d-none", boxes.variety.length < 2);
  boxes.pinned.checked = "pinned" in details;
  return form;
}

function find() {
  const wanted = byId("find").value.trim().toLowerCase();
  const fits = (field) => `${field.dataset.lot} ${field.dataset.farm}`.toLowerCase().includes(wanted);
  for (const field of all(".field")) field.classList.toggle("dim", !fits(field));
}

function startBoard() {
  let dragged;
  byId("find").addEventListener("input", find);
  byId("find").addEventListener("keydown", ({ key }) => key === "Enter" && document.querySelector(".field:not(.dim)")?.focus());
  document.addEventListener("click", ({ target }) => {
    const field = target.closest(".field");
    if (field) {
      formFor(field);
      byId("editor").showModal();
    }
  });
  document.addEventListener("change", ({ target }) => {
    const needs = target.checked ? JSON.parse(target.dataset.needs ?? "[]") : [];
    for (const box of all("[data-needs]")) box.checked ||= needs.includes(box.value);
  });
  document.addEventListener("keydown", ({ key, target }) => {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[key];
    if (step && target.matches(".field")) all(".field")[all(".field").indexOf(target) + step]?.focus();
  });
  document.addEventListener("submit", (event) => {
    if (!("inPlace" in event.target.dataset) || event.submitter?.formMethod === "dialog") return;
    event.preventDefault();
    byId("editor").close();
    typing = false;
    send(event.target.action, new FormData(event.target, event.submitter));
  });
  document.addEventListener("dragstart", (event) => {
    if (!(dragged = event.target.closest?.(".field"))) return;
    event.dataTransfer.setData("text/plain", dragged.dataset.lot);
    const { first, last } = dragged.dataset;
    for (const day of all(".day")) day.classList.toggle("allowed", !day.dataset.date || (first <= day.dataset.date && day.dataset.date <= last));
    document.body.classList.add("dragging");
  });
  document.addEventListener("dragover", (event) => dragged && event.target.closest(".day") && event.preventDefault());
  document.addEventListener("dragend", () => document.body.classList.remove("dragging"));
  document.addEventListener("drop", (event) => {
    if (!dragged) return;
    event.preventDefault();
    const form = formFor(dragged);
    form.elements.date.value = event.target.closest(".day").dataset.date;
    dragged = null;
    send(form.action, new FormData(form));
  });
  showFigures();
}

function showBoxesOfKind(form) {
  for (const box of all("[data-for]", form)) box.hidden = !box.dataset.for.split(" ").includes(form.elements.kind.value);
}

addEventListener("unhandledrejection", () => say("The app does not answer. If it has been stopped, start it again; all that was saved is kept."));
if (location.search.includes("token=")) history.replaceState(null, "", location.pathname);
document.addEventListener("input", ({ target }) => { typing ||= target.id !== "find"; });
for (const zone of all(".drop")) {
  zone.addEventListener("dragover", (event) => event.preventDefault());
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.querySelector("input").files = event.dataTransfer.files;
  });
}
if (byId("entry")) {
  byId("entry").addEventListener("change", () => showBoxesOfKind(byId("entry")));
  showBoxesOfKind(byId("entry"));
}
if (byId("days")) startBoard();
document.querySelector("[aria-invalid]")?.focus();
followJob();
