"use strict";

const MARGIN = 48, FRAME_MILLISECONDS = 60, MOST_LABELS = 40, MOST_NAMES = 8, LABEL_HEIGHT = 16;
const ARROWS = { optimal: 44, taken: 32 }; // their lengths, in pixels
const SYMBOLS = {
  evader: "M0-7l6 11h-12z",
  capture: "M0-9L2.2-3L8.6-2.8L3.6 1.2L5.3 7.3L0 3.8L-5.3 7.3L-3.6 1.2L-8.6-2.8L-2.2-3z",
  breach: "M-6-6L6 6M6-6L-6 6",
};

const upTo = (count) => [...Array(count).keys()];
const fixed = (number, digits) => number.toFixed(digits).replace(/^-(?=[0.]*$)/, "");
const degrees = (angle) => (Number.isNaN(angle) ? "-" : `${Math.round(angle) % 360}°`);
const decoded = (text) =>
  new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const span = (numbers) =>
  numbers.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);

function shape(tag, kind, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const entry of Object.entries({ class: kind, ...attributes })) node.setAttribute(...entry);
  node.textContent = text;
  return node;
}

/** One witness, as _replays.py stores it. Each of its arrays becomes a row per frame. */
class Film {
  constructor({ arrays, ...facts }) {
    Object.assign(this, facts);
    const corners = decoded(facts.zone ?? "");
    this.outline = upTo(corners.length / 2).map((k) => [corners[2 * k], corners[2 * k + 1]]);
    this.frames = upTo(decoded(arrays.steps).length);
    for (const [name, text] of Object.entries(arrays)) {
      const numbers = decoded(text), size = numbers.length / this.frames.length;
      this[name] = this.frames.map((frame) => numbers.subarray(frame * size, (frame + 1) * size));
    }
    this.last = this.frames.length - 1;
    this.agents = upTo(this.names.length);
    this.costs = [this.regrets, this.limitCosts].filter(Boolean).map((now) => {
      let sums = this.agents.map(() => 0);
      return { now, soFar: now.map((row) => (sums = sums.map((sum, agent) => sum + row[agent]))) };
    });
    const total = (agent) => this.costs.reduce((sum, { soFar }) => sum + soFar[this.last][agent], 0);
    const rank = (agent) =>
      [agent === this.blamed, this.teamOf(agent) === this.team, agent === this.breacher, true].indexOf(true);
    this.worstFirst = [...this.agents].sort((a, b) => rank(a) - rank(b) || total(b) - total(a));
  }

  teamOf(agent) {
    return agent < this.pursuers ? "pursuers" : "evaders";
  }

  point(frame, agent, array = this.positions) {
    return [array[frame][2 * agent], array[frame][2 * agent + 1]];
  }

  /** Where one of `senses` is shown an agent: null if out of its range. */
  belief(viewer, frame, agent) {
    const point = this.point(frame, agent, this[`${viewer.name}Beliefs`]);
    return Number.isNaN(point[0]) ? null : point;
  }

  /** The numbers that an agent sends in a step. The last frame has none. */
  message(frame, agent) {
    const size = this.messageSizes[this.teamOf(agent)];
    if (!size || frame === this.last) return [];
    const end = ((agent + 1) * this.messages[frame].length) / this.agents.length;
    return [...this.messages[frame].subarray(end - size, end)];
  }

  /** A pursuer's evader as an agent, or null. */
  target(frame, agent, array = this.targets) {
    return array[frame][agent] >= 0 ? this.pursuers + array[frame][agent] : null;
  }

  differsFromSolver(frame, agent) {
    return this.target(frame, agent) !== this.target(frame, agent, this.solverTargets);
  }

  /** How an evader has finished by this frame, if it has. */
  fate(frame, agent) {
    return this.active[frame][agent] ? "" : (this.fates[agent - this.pursuers] ?? "");
  }

  /** The points to keep in view: the whole episode and the goal, or who still plays in a frame. */
  sights(frame) {
    if (frame === undefined) {
      const paths = this.frames.flatMap((f) => this.agents.map((agent) => this.point(f, agent)));
      return paths.concat(this.zone ? this.outline : [[paths[0][0], this.border]]);
    }
    const playing = this.agents.filter((agent) => this.active[Math.max(frame - 1, 0)][agent]);
    return (playing.length ? playing : this.agents).map((agent) => this.point(frame, agent));
  }
}

function cornersOf(points) {
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => span(points.map((point) => point[axis])));
  return [[left, bottom], [right, top]];
}

/** One unit of the field is one pixel of the screen, so that text keeps its size. */
function viewOf(points, leastExtent, { clientWidth: width, clientHeight: height }) {
  const [[left, bottom], [right, top]] = cornersOf(points);
  const fit = (pixels, extent) => Math.max(pixels - 2 * MARGIN, 1) / Math.max(extent, leastExtent, 1e-9);
  const scale = Math.min(fit(width, right - left), fit(height, top - bottom));
  const pixel = ([x, y]) => [
    width / 2 + (x - (left + right) / 2) * scale,
    height / 2 - (y - (bottom + top) / 2) * scale,
  ];
  return { scale, pixel, width, height };
}

function ground(film, view) {
  const y = view.pixel([0, film.border])[1], length = 10 ** Math.floor(Math.log10(150 / view.scale));
  const border = `M-9 ${y}H${view.width + 9}V${Math.max(y, view.height) + 9}H-9Z`;
  return [
    film.zone
      ? shape("path", "goal zone", { d: `M${film.outline.map(view.pixel).join("L")}Z` })
      : shape("path", "goal", { d: border }),
    shape("path", "ruler", { d: `M12 12v5h${length * view.scale}v-5` }),
    shape("text", "", { x: 18 + length * view.scale, y: 19 }, Number(length.toPrecision(1))),
  ];
}

/** What a viewer makes of an agent. Under a delay its range, too, is about where it was. */
function sensed(film, view, frame, agent, viewer) {
  const belief = film.belief(viewer, frame, agent), group = shape("g", film.teamOf(agent), {});
  if (!belief) return group;
  const [cx, cy] = view.pixel(belief), [x, y] = view.pixel(film.point(frame, agent));
  for (const [owner, range] of viewer.ranges) {
    if (owner === agent) group.append(shape("circle", "sensing", { cx, cy, r: range * view.scale }));
  }
  if (cx !== x || cy !== y) {
    group.append(
      shape("path", "error", { d: `M${x} ${y}L${cx} ${cy}` }),
      shape("circle", "belief", { cx, cy, r: 5 }),
    );
  }
  return group;
}

function trail(film, view, frame, agent) {
  const line = (frames, kind) => shape("polyline", `trail ${kind}`, {
    points: frames.map((f) => view.pixel(film.point(f, agent))).join(" "),
  });
  const group = shape("g", film.teamOf(agent), {});
  group.append(line(film.frames.slice(0, frame + 1), ""));
  if (agent === film.breacher && film.active[frame][agent]) { // where it is going to get through
    const transform = `translate(${view.pixel(film.point(film.last, agent))})`;
    group.append(line(film.frames.slice(frame), "ahead"));
    if (film.fate(film.last, agent)) group.append(shape("path", "breach", { d: SYMBOLS.breach, transform, opacity: 0.5 }));
  }
  return group;
}

/** Lines to a pursuer's target and the solver's: as it commits, or where it switches otherwise. */
function choice(film, view, frame, agent) {
  const group = shape("g", "", {});
  if (!film.solverTargets) return group;
  if (!(film.commits === null ? film.differsFromSolver(frame, agent) : film.steps[frame][0] === film.commits)) return group;
  for (const [kind, array] of [["choice solvers", film.solverTargets], ["choice", film.targets]]) {
    const target = film.target(frame, agent, array);
    if (target === null) continue;
    const ends = [agent, target].map((end) => view.pixel(film.point(frame, end)));
    group.append(shape("path", kind, { d: `M${ends.join("L")}` }));
  }
  return group;
}

function figure(film, view, frame, agent) {
  const isPursuer = agent < film.pursuers, state = film.active[frame][agent] ? "" : "finished";
  const fate = film.fate(frame, agent), group = shape("g", `agent ${film.teamOf(agent)} ${state}`, {
    transform: `translate(${view.pixel(film.point(frame, agent))})`,
  });
  if (agent === film.blamed) group.append(shape("circle", "halo", { r: 12 }));
  if (isPursuer) group.append(shape("circle", "reach", { r: film.radius * view.scale }));
  for (const [kind, length] of Object.entries(ARROWS)) {
    const angle = film[kind][frame][agent], d = `M0 0H${length}m-6-4l6 4l-6 4`;
    if (!Number.isNaN(angle)) group.append(shape("path", kind, { d, transform: `rotate(${-angle})` }));
  }
  group.append(isPursuer
    ? shape("circle", "body", { r: 5 })
    : shape("path", `body ${fate}`, { d: SYMBOLS[fate] ?? SYMBOLS.evader }));
  return group;
}

const overlap = (a, b) =>
  a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
const square = ([x, y], radius) => ({ x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius });

/** Boxes for a label about a point, from the nearest outwards. */
function placesAbout([x, y], width) {
  return [11, 20, 32].flatMap((distance) => [1, 3, 7, 5, 0, 4, 2, 6].map((eighth) => {
    const across = Math.cos((eighth * Math.PI) / 4), up = Math.sin((eighth * Math.PI) / 4);
    return {
      x: x + distance * across + ((Math.round(across) - 1) * width) / 2,
      y: y - distance * up - ((Math.round(up) + 1) * LABEL_HEIGHT) / 2,
      width,
      height: LABEL_HEIGHT,
    };
  }));
}

/** Names the agents, with the blamed ones first. A name that finds no free place is left out. */
function addLabels(field, film, view, frame, viewer) {
  const first = [film.blamed, film.breacher].filter((agent) => agent !== null);
  const named = [...new Set([...first, ...film.worstFirst])].slice(0, MOST_LABELS);
  const at = (agent) => view.pixel(film.point(frame, agent));
  const labels = named.map((agent) => {
    const hasBreached = film.fate(frame, agent) === "breach", isUnseen = viewer && !film.belief(viewer, frame, agent);
    const text = film.names[agent] + (hasBreached ? " got through" : isUnseen ? " (unseen)" : "");
    return field.appendChild(shape("text", `label ${film.teamOf(agent)} ${hasBreached ? "breached" : ""}`, {}, text));
  });
  const widths = labels.map((label) => label.getComputedTextLength());
  const taken = [field.querySelector("text").getBBox(), ...named.map((agent) => square(at(agent), 6))];
  const arrows = named.flatMap((agent) => Object.entries(ARROWS).flatMap(([kind, length]) => {
    const [x, y] = at(agent), angle = (film[kind][frame][agent] * Math.PI) / 180;
    return [0.4, 0.7, 1].map((part) => square([x + part * length * Math.cos(angle), y - part * length * Math.sin(angle)], 4));
  }));
  const isInside = (box) =>
    box.x >= 0 && box.y >= 0 && box.x + box.width <= view.width && box.y + box.height <= view.height;
  labels.forEach((label, k) => {
    const free = placesAbout(at(named[k]), widths[k])
      .filter((box) => isInside(box) && !taken.some((other) => overlap(box, other)));
    const box = free.find((place) => !arrows.some((arrow) => overlap(place, arrow))) ?? free[0];
    if (!box) return label.remove();
    taken.push(box);
    label.setAttribute("x", box.x);
    label.setAttribute("y", box.y + LABEL_HEIGHT - 4);
  });
}

function tableRow(film, frame, agent, texts) {
  const row = document.createElement("tr");
  row.className = film.teamOf(agent);
  row.classList.toggle("finished", !film.active[frame][agent]);
  row.classList.toggle("blamed", agent === film.blamed);
  for (const text of texts) row.insertCell().textContent = text;
  return row;
}

function agentRow(film, frame, agent) {
  const target = film.target(frame, agent);
  // Four columns of costs fit a phone only if large numbers lose decimals.
  const cost = (x) => fixed(x, film.limitCosts ? Math.max(4 - fixed(Math.abs(x), 0).length, 0) : 4);
  return tableRow(film, frame, agent, [
    film.names[agent] + (target === null ? "" : ` → ${film.names[target]}`),
    degrees(film.taken[frame][agent]),
    degrees(film.optimal[frame][agent]),
    ...film.costs.flatMap(({ now, soFar }) => [now, soFar].map((rows) => cost(rows[frame][agent]))),
  ]);
}

function choiceRow(film, frame, agent) {
  const targets = [film.targets, film.solverTargets].map((array) => film.target(frame, agent, array));
  const row = tableRow(film, frame, agent, [agent, ...targets].map((k) => film.names[k] ?? "-"));
  row.classList.toggle("differs", film.differsFromSolver(frame, agent));
  return row;
}

function talkRow(film, frame, agent) {
  const viewer = film.senses.find(({ agents }) => agents.includes(agent));
  const seen = film.agents.filter((other) => other !== agent && (!viewer || film.belief(viewer, frame, other)));
  const whom = seen.length > MOST_NAMES ? `${seen.length} others` : seen.map((other) => film.names[other]).join(" ");
  const numbers = film.message(frame, agent).map((number) => fixed(number, 2));
  return tableRow(film, frame, agent, [film.names[agent], whom || "nobody", numbers.join(", ") || "-"]);
}

/** Those whose view is known: in a large team, only the first have theirs stored. */
const talkers = (film) => film.agents.filter((agent) => film.senses.some(({ agents }) => agents.includes(agent)) ||
  !film.senses.some(({ agents }) => film.teamOf(agents[0]) === film.teamOf(agent)) && film.messageSizes[film.teamOf(agent)]);

function valueCurve(film, frame) {
  const values = film.values.map(([value]) => value), [low, high] = span(values), [start] = values;
  const extent = Math.max(high - low, Math.abs(start) / 100, 1e-9); // rounding error stays flat
  const x = (f) => (1000 * f) / film.last, y = (value) => 50 - (88 * (value - (low + high) / 2)) / extent;
  const curve = values.map((value, f) => `${x(f)} ${y(value)}`).join("L");
  const plot = shape("svg", "", { viewBox: "0 0 1000 100", preserveAspectRatio: "none" });
  const ends = [low, high].filter((value) => Math.abs(y(value) - y(start)) > 25); // clear of V's label
  plot.append(
    ...ends.map((value) => shape("path", "grid", { d: `M0 ${y(value)}H1000` })),
    shape("path", `area ${film.team}`, { d: `M${curve}V${y(start)}Z` }),
    shape("path", "start", { d: `M0 ${y(start)}H1000` }),
    shape("path", `line ${film.team}`, { d: `M${curve}` }),
    shape("path", "cursor", { d: `M${x(frame)} 0V100` }),
  );
  const tick = (value, name = "") =>
    shape("text", "", { x: -6, y: `${y(value)}%`, dy: 4, "text-anchor": "end" }, name + Number(value.toPrecision(4)));
  return [plot, tick(start, "V "), ...ends.map((value) => tick(value))];
}

function startPlayer(root) {
  const find = (selector) => root.querySelector(selector);
  const slider = find("[type=range]"), stories = root.querySelectorAll(".story"), field = find(".field");
  let film, everywhere, timer = null;

  function show(frame = slider.valueAsNumber) {
    const view = viewOf(find(".follow").checked ? film.sights(frame) : everywhere, 8 * film.radius, field);
    const clock = `Step ${film.steps[frame]} of ${film.steps[film.last]}, ` +
      `time ${fixed(film.times[frame][0], 2)}, value ${fixed(film.values[frame][0], 3)}`;
    const viewer = film.senses[find(".senses")?.selectedIndex], layers = [...(viewer ? [sensed] : []), trail, choice, figure];
    slider.value = frame;
    slider.setAttribute("aria-valuetext", clock);
    find(".clock").textContent = clock;
    field.replaceChildren(
      ...ground(film, view),
      ...layers.flatMap((draw) => film.agents.map((agent) => draw(film, view, frame, agent, viewer))),
    );
    addLabels(field, film, view, frame, viewer);
    const pursuers = film.worstFirst.filter((agent) => agent < film.pursuers);
    find(".choices tbody")?.replaceChildren(...pursuers.map((agent) => choiceRow(film, frame, agent)));
    find(".agents tbody").replaceChildren(...film.worstFirst.map((agent) => agentRow(film, frame, agent)));
    find(".talk tbody")?.replaceChildren(...talkers(film).map((agent) => talkRow(film, frame, agent)));
    find(".timeline svg").replaceChildren(...valueCurve(film, frame));
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    find(".play").textContent = "Play";
  }

  function playOrPause() {
    if (timer) return pause();
    if (slider.valueAsNumber === film.last) show(0);
    find(".play").textContent = "Pause";
    timer = setInterval(() => {
      show(slider.valueAsNumber + 1);
      if (slider.valueAsNumber === film.last || root.closest("[hidden]")) pause();
    }, FRAME_MILLISECONDS);
  }

  function showDecisive() {
    pause();
    show(film.opening);
  }

  function load(chosen) {
    stories.forEach((story, index) => (story.hidden = index !== chosen));
    film = new Film(JSON.parse(stories[chosen].querySelector("script").textContent));
    everywhere = cornersOf(film.sights());
    slider.max = film.last;
    find(".to-blame").hidden = film.blamed === null;
    find(".decisive").hidden = !film.hasLost;
    find(".decisive").textContent = film.breacher === null ? "Costliest step" : "Decisive step";
    showDecisive();
  }

  find(".witnesses").onchange = (event) => load(Number(event.target.value));
  find(".play").onclick = playOrPause;
  find(".decisive").onclick = showDecisive;
  find(".follow").onchange = () => show();
  find(".senses")?.addEventListener("change", () => show());
  slider.oninput = () => {
    pause();
    show();
  };
  slider.onkeydown = (event) => {
    if (event.key !== " ") return;
    event.preventDefault();
    playOrPause();
  };
  load(0);
  new ResizeObserver(() => show()).observe(field);
}

function showResult(chosen) {
  document.querySelectorAll(".result").forEach((result, index) => (result.hidden = index !== chosen));
}

document.querySelectorAll(".player").forEach(startPlayer);
document.querySelector("#overview").onchange = (event) => showResult(Number(event.target.value));
for (const row of document.querySelectorAll("#overview tbody tr")) {
  row.onclick = () => row.querySelector("input").checked || row.querySelector("input").click();
}
showResult(0);
