"use strict";

const WIDTH = 600, HEIGHT = 420, MARGIN = 48, FRAME_MILLISECONDS = 60;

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
    let sums = this.agents.map(() => 0);
    this.totals = this.regrets.map((row) => (sums = sums.map((sum, agent) => sum + row[agent])));
    this.tested = this.agents.filter((agent) => this.teamOf(agent) === this.team);
    const others = this.agents.filter((agent) => this.teamOf(agent) !== this.team);
    this.worstFirst = [this.tested, others].flatMap((team) => [...team].sort((a, b) => sums[b] - sums[a]));
  }

  teamOf(agent) {
    return agent < this.pursuers ? "pursuers" : "evaders";
  }

  point(frame, agent, array = this.positions) {
    return [array[frame][2 * agent], array[frame][2 * agent + 1]];
  }

  /** Where a team is shown an agent: null if out of its range. */
  belief(team, frame, agent) {
    const point = this.point(frame, agent, this[`${team}Beliefs`]);
    return Number.isNaN(point[0]) ? null : point;
  }

  costliestFrame() {
    const costs = this.regrets.map((row) => this.tested.reduce((sum, agent) => sum + row[agent], 0));
    return costs.indexOf(Math.max(...costs));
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

function viewOf(points, leastExtent) {
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => span(points.map((point) => point[axis])));
  const fit = (pixels, extent) => (pixels - 2 * MARGIN) / Math.max(extent, leastExtent, 1e-9);
  const scale = Math.min(fit(WIDTH, right - left), fit(HEIGHT, top - bottom));
  const pixel = ([x, y]) => [
    WIDTH / 2 + (x - (left + right) / 2) * scale,
    HEIGHT / 2 - (y - (bottom + top) / 2) * scale,
  ];
  return { scale, pixel };
}

function ground(film, view) {
  const y = view.pixel([0, film.border])[1], length = 10 ** Math.floor(Math.log10(150 / view.scale));
  const border = `M-9 ${y}H${WIDTH + 9}V${Math.max(y, HEIGHT) + 9}H-9Z`;
  return [
    film.zone
      ? shape("path", "goal zone", { d: `M${film.outline.map(view.pixel).join("L")}Z` })
      : shape("path", "goal", { d: border }),
    shape("path", "ruler", { d: `M12 12v5h${length * view.scale}v-5` }),
    shape("text", "", { x: 18 + length * view.scale, y: 19 }, Number(length.toPrecision(1))),
  ];
}

/** What a team makes of an agent. Under a delay its range, too, is about where it was. */
function sensed(film, view, frame, agent, team) {
  const belief = film.belief(team, frame, agent), range = film.senses[team];
  const group = shape("g", film.teamOf(agent), {});
  if (!belief) return group;
  const [cx, cy] = view.pixel(belief), [x, y] = view.pixel(film.point(frame, agent));
  if (range && film.teamOf(agent) === team) {
    group.append(shape("circle", "sensing", { cx, cy, r: range * view.scale }));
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
  const points = upTo(frame + 1).map((earlier) => view.pixel(film.point(earlier, agent)));
  return shape("polyline", `trail ${film.teamOf(agent)}`, { points: points.join(" ") });
}

function figure(film, view, frame, agent, team) {
  const isPursuer = agent < film.pursuers, state = film.active[frame][agent] ? "" : "finished";
  const label = film.names[agent] + (team && !film.belief(team, frame, agent) ? " (unseen)" : "");
  const group = shape("g", `agent ${film.teamOf(agent)} ${state}`, {
    transform: `translate(${view.pixel(film.point(frame, agent))})`,
  });
  if (isPursuer) group.append(shape("circle", "reach", { r: film.radius * view.scale }));
  for (const [kind, length] of [["optimal", 44], ["taken", 32]]) {
    const angle = film[kind][frame][agent], d = `M0 0H${length}m-6-4l6 4l-6 4`;
    if (!Number.isNaN(angle)) group.append(shape("path", kind, { d, transform: `rotate(${-angle})` }));
  }
  group.append(
    isPursuer ? shape("circle", "body", { r: 5 }) : shape("path", "body", { d: "M0-7l6 11h-12z" }),
    shape("text", "", { x: isPursuer ? -9 : 9, y: isPursuer ? 17 : -8 }, label),
  );
  return group;
}

function tableRow(film, frame, agent) {
  const row = document.createElement("tr"), target = film.names[film.pursuers + film.targets[frame][agent]];
  const hasTarget = film.targets[frame][agent] >= 0;
  row.className = `${film.teamOf(agent)} ${film.active[frame][agent] ? "" : "finished"}`;
  for (const text of [
    film.names[agent] + (hasTarget ? ` → ${target}` : ""),
    degrees(film.taken[frame][agent]),
    degrees(film.optimal[frame][agent]),
    fixed(film.regrets[frame][agent], 4),
    fixed(film.totals[frame][agent], 4),
  ]) row.insertCell().textContent = text;
  return row;
}

function valueCurve(film, frame) {
  const values = film.values.map(([value]) => value), [low, high] = span(values);
  const extent = Math.max(high - low, Math.abs(values[0]) / 100, 1e-9); // rounding error stays flat
  const x = (f) => (1000 * f) / film.last, y = (value) => 50 - (88 * (value - (low + high) / 2)) / extent;
  const curve = values.map((value, f) => `${x(f)} ${y(value)}`).join("L");
  return [
    shape("path", `area ${film.team}`, { d: `M${curve}V${y(values[0])}Z` }),
    shape("path", "start", { d: `M0 ${y(values[0])}H1000` }),
    shape("path", `line ${film.team}`, { d: `M${curve}` }),
    shape("path", "cursor", { d: `M${x(frame)} 0V100` }),
  ];
}

function startPlayer(root) {
  const find = (selector) => root.querySelector(selector);
  const slider = find("[type=range]"), stories = root.querySelectorAll(".story");
  let film, whole, timer = null;

  function show(frame = slider.valueAsNumber) {
    const view = find(".follow").checked ? viewOf(film.sights(frame), 8 * film.radius) : whole;
    const clock = `Step ${film.steps[frame]} of ${film.steps[film.last]}, ` +
      `time ${fixed(film.times[frame][0], 2)}, value ${fixed(film.values[frame][0], 3)}`;
    const team = find(".senses")?.value, layers = team ? [sensed, trail, figure] : [trail, figure];
    slider.value = frame;
    slider.setAttribute("aria-valuetext", clock);
    find(".clock").textContent = clock;
    find(".field").replaceChildren(
      ...ground(film, view),
      ...layers.flatMap((draw) => film.agents.map((agent) => draw(film, view, frame, agent, team))),
    );
    find(".agents tbody").replaceChildren(...film.worstFirst.map((agent) => tableRow(film, frame, agent)));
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

  function showCostliest() {
    pause();
    show(film.costliestFrame());
  }

  function load(chosen) {
    stories.forEach((story, index) => (story.hidden = index !== chosen));
    film = new Film(JSON.parse(stories[chosen].querySelector("script").textContent));
    whole = viewOf(film.sights(), 8 * film.radius);
    slider.max = film.last;
    showCostliest();
  }

  find(".witnesses").onchange = (event) => load(Number(event.target.value));
  find(".play").onclick = playOrPause;
  find(".costliest").onclick = showCostliest;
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
}

function showResult(chosen) {
  document.querySelectorAll(".result").forEach((result, index) => (result.hidden = index !== chosen));
}

document.querySelectorAll(".player").forEach(startPlayer);
document.querySelector("#overview").onchange = (event) => showResult(Number(event.target.value));
showResult(0);
