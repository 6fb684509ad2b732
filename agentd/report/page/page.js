// Replays the figures. What each shape looks like in each moment has been worked out already.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const MOMENT_MS = 90;
const REFRESH_MS = 1000;
const byId = (id) => document.getElementById(id);
const slider = byId("slider");

let replay = null;
let player = null;

function load() {
  const isFollowing = slider.value === slider.max;
  const shownAt = replay?.frames[slider.value].t;
  replay = byId("replay") && JSON.parse(byId("replay").textContent);
  byId("controls").hidden = !replay;
  if (!replay) return;

  for (const layer of replay.layers) {
    layer.shapes = [...(byId(layer.id)?.querySelectorAll(":scope > path") ?? [])];
    layer.tips.forEach((tip, n) => addTip(layer.shapes[n], tip));
  }
  byId("routes").hidden = replay.frames.every((moment) => moment.detours === "none");
  addCursor();
  slider.max = replay.frames.length - 1;
  show(isFollowing ? slider.max : replay.frames.findLastIndex((moment) => moment.t <= shownAt));
}

function addTip(shape, text) {
  const title = document.createElementNS(SVG, "title");
  title.textContent = text;
  shape.append(title);
  shape.style.pointerEvents = "all";
}

function addCursor() {
  const cursor = document.createElementNS(SVG, "line");
  cursor.id = "cursor";
  byId("time-axis")?.ownerSVGElement.append(cursor);
}

function show(index) {
  slider.value = index;
  const moment = replay.frames[slider.value];
  const time = `${moment.t.toFixed(replay.end < 2 ? 3 : 2)} s`;
  slider.ariaValueText = byId("time").value = time;
  byId("value-now").value = moment.value;
  byId("held").value = byId("held").title = moment.held;
  byId("down").value = byId("down").title = moment.down;
  byId("detours").value = byId("detours").title = moment.detours;
  replay.layers.forEach(paint);
  moveCursor(moment.t);
}

function paint(layer) {
  const row = layer.rows[layer.rowOf[slider.value]];
  layer.shapes.forEach((shape, n) => {
    if (row[n] === layer.painted?.[n]) return;
    const [fill, stroke, strokeWidth] = layer.looks[row[n]];
    Object.assign(shape.style, { fill, stroke, strokeWidth, fillOpacity: 1, strokeOpacity: 1 });
  });
  layer.painted = row;
}

function moveCursor(t) {
  const box = byId("time-axis")?.getBBox();
  if (!box) return;
  const x = box.x + (box.width * (t / replay.end + replay.margin)) / (1 + 2 * replay.margin);
  const below = byId("count-axis").getBBox();
  const ends = { x1: x, x2: x, y1: box.y, y2: below.y + below.height };
  for (const [name, place] of Object.entries(ends)) byId("cursor").setAttribute(name, place);
}

function pause() {
  clearInterval(player);
  player = null;
  byId("play").textContent = "Play";
}

function play() {
  if (slider.value === slider.max) show(0);
  byId("play").textContent = "Pause";
  const step = () => (slider.value === slider.max ? pause() : show(slider.valueAsNumber + 1));
  player = setInterval(step, Math.max(MOMENT_MS, Math.min(3000 / replay.frames.length, 600)));
}

async function follow(version) {
  try {
    const reply = await fetch(location.href, { headers: { "If-None-Match": version ?? "" } });
    if (reply.status === 200) {
      replaceRun(new DOMParser().parseFromString(await reply.text(), "text/html"));
      version = reply.headers.get("ETag");
    }
  } catch {
    // Whether it still runs is no longer known.
    document.querySelector("#status.running")?.remove();
    byId("heading").append("(no longer watched)");
    return;
  }
  setTimeout(follow, REFRESH_MS, version);
}

function replaceRun(fresh) {
  fresh.querySelector("details")?.toggleAttribute("open", !!document.querySelector("details[open]"));
  document.title = fresh.title;
  for (const id of ["heading", "run"]) byId(id).replaceWith(fresh.getElementById(id));
  load();
}

slider.addEventListener("input", () => {
  pause();
  show(slider.value);
});
byId("play").addEventListener("click", () => (player ? pause() : play()));
load();
if ("live" in document.body.dataset) follow();
