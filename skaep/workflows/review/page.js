// Shows what the server sends, and sends it the edits. Python does all the measuring.

const $ = (id) => document.getElementById(id);
const query = new URLSearchParams(location.search);
const SAME_SPOT = 5; // pixels between the points at which a trace is looked at

let view; // the server's last answer
let row = 0; // the chosen level, from the softest
let wave = 0;
let queue = Promise.resolve();

// Tasks wait their turn, so that a quick second key acts on the result of the first.
function inTurn(task) {
  queue = queue.then(task).catch((error) => say(error.message, true));
}

function say(text, isError = false) {
  $("status").textContent = text;
  $("status").className = isError ? "error" : "";
}

async function post(path, body) {
  const response = await fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Token": query.get("token") },
    body: JSON.stringify(body),
  }).catch(() => {
    throw new Error("Not saved: skaep review has stopped. Start it again.");
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function load(asked) {
  const before = view?.index;
  const shown = { index: before, blind: $("blind").checked, own: $("own").checked };
  view = await post("/series", { ...shown, ...asked });
  if (view.index !== before) row = view.levels.length - 1;
  wave = Math.min(wave, view.waves.length - 1);
  draw();
  say(asked.action ? "Saved." : "");
}

function edit(action, value, carry = $("carry").checked) {
  return load({ action, value, carry, row, wave });
}

function turn(step) {
  const place = view.series.findIndex((one) => one.index === view.index);
  const next = view.series[place + step];
  return next ? load({ index: next.index }) : say("There is no further series.");
}

// Names only ever become text. The drawing and the table come escaped from Python.
function element(tag, text, onClick) {
  const made = document.createElement(tag);
  made.textContent = text;
  if (onClick) made.onclick = () => inTurn(onClick);
  return made;
}

function draw() {
  const items = view.series.map((one) => {
    const item = element("li", one.title, () => load({ index: one.index }));
    item.append(element("small", one.reviewed ? "" : one.doubts.join(", ")));
    item.classList.toggle("reviewed", one.reviewed);
    item.ariaCurrent = one.index === view.index;
    return item;
  });
  $("list").replaceChildren(...items);
  $("list").querySelector("[aria-current=true]").scrollIntoView({ block: "nearest" });
  const done = view.series.filter((one) => one.reviewed).length;
  $("count").textContent = `${done} of ${view.series.length} reviewed`;
  $("title").textContent = view.title;
  $("doubts").textContent = view.doubts.join(", ");
  $("about").textContent = view.about.map((pair) => pair.join(": ")).join(" · ");
  $("threshold").textContent =
    view.threshold + (view.automatic && `. Automatic: ${view.automatic}`);
  $("reviewed").firstChild.textContent = view.reviewed ? "Unmark" : "Mark as reviewed";
  $("undo").disabled = !view.can_undo;
  $("plot").innerHTML = view.svg;
  $("table").innerHTML = view.table;
  choose(row, wave);
}

function choose(newRow, newWave) {
  row = Math.max(0, Math.min(newRow, view.levels.length - 1));
  wave = Math.min(newWave, view.waves.length - 1);
  $("level").textContent = view.levels[row];
  const buttons = view.waves.map((name, i) => {
    const button = element("button", `${name} `, () => choose(row, i));
    button.append(element("kbd", i + 1));
    button.ariaPressed = i === wave;
    return button;
  });
  $("waves").replaceChildren(...buttons);
  for (const part of $("plot").querySelectorAll("[data-row], [data-wave]")) {
    const { row: ownRow, wave: ownWave } = part.dataset;
    part.classList.toggle("chosen", ownRow === `${row}` || ownWave === `${row} ${wave}`);
  }
}

// To a trace's nearest peak, trough or end: a flank may pass close by another's peak.
function distance(trace, point) {
  const toScreen = trace.getScreenCTM();
  const [length, points] = [trace.getTotalLength(), []];
  for (let at = 0; at < length; at += SAME_SPOT / toScreen.a) {
    points.push(trace.getPointAtLength(at).matrixTransform(toScreen));
  }
  const isSlope = ({ y }, i) => (y - points[i - 1]?.y) * (points[i + 1]?.y - y) > 0;
  const turns = points.filter((own, i) => !isSlope(own, i));
  return Math.min(...turns.map(({ x, y }) => Math.hypot(x - point.x, y - point.y)));
}

// A click on a dot chooses that wave. Elsewhere it puts the chosen wave there, and with
// Shift it does so on a dot too. Beside the plot it only chooses the level.
$("plot").onclick = (event) => {
  const svg = $("plot").firstChild;
  const dot = event.target.dataset.wave;
  if (dot && !event.shiftKey) return inTurn(() => choose(...dot.split(" ").map(Number)));
  const point = new DOMPoint(event.clientX, event.clientY);
  const distances = [...svg.querySelectorAll("[data-row]")].map((x) => distance(x, point));
  const [left, right, start, stop] = svg.dataset.axis.split(" ").map(Number);
  const share = (point.matrixTransform(svg.getScreenCTM().inverse()).x - left) / (right - left);
  const clicked = view.index;
  inTurn(() => {
    if (view.index !== clicked) return;
    choose(distances.indexOf(Math.min(...distances)), wave);
    if (share >= 0 && share <= 1) return edit("place", start + share * (stop - start));
  });
};

const KEYS = {
  ArrowUp: () => choose(row + 1, wave),
  ArrowDown: () => choose(row - 1, wave),
  ArrowLeft: () => edit("step", -1),
  ArrowRight: () => edit("step", 1),
  "Shift+ArrowLeft": () => edit("nudge", -1),
  "Shift+ArrowRight": () => edit("nudge", 1),
  Delete: () => edit("remove", null, false),
  "Shift+Delete": () => edit("remove", null, true),
  w: () => edit("restore"),
  t: () => edit("threshold", view.levels[row]),
  n: () => edit("no response"),
  a: () => edit("automatic threshold"),
  r: () => edit("reviewed", !view.reviewed).then(() => view.reviewed && turn(1)),
  u: () => edit("undo"),
  j: () => turn(1),
  k: () => turn(-1),
  b: () => $("blind").click(),
  o: () => $("own").click(),
  c: () => $("carry").click(),
};
for (let i = 1; i <= 9; i++) KEYS[i] = () => choose(row, i - 1);
const OTHER_NAMES = { Backspace: "Delete", PageDown: "j", PageUp: "k" };

document.onkeydown = (event) => {
  if (event.target === $("typed") || event.altKey) return;
  let key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  key = OTHER_NAMES[key] ?? key;
  if (event.ctrlKey || event.metaKey) key = key === "z" ? "u" : "";
  const action = (event.shiftKey && KEYS[`Shift+${key}`]) || KEYS[key];
  if (!action) return;
  event.preventDefault();
  inTurn(action);
};
for (const button of document.querySelectorAll("[data-key]")) {
  button.onclick = () => inTurn(KEYS[button.dataset.key]);
}
$("typed").onkeydown = ({ key, target }) => {
  if (key !== "Enter" || !target.value) return;
  const value = target.valueAsNumber;
  target.value = "";
  target.blur();
  inTurn(() => edit("threshold", value));
};
$("blind").onchange = () => {
  // In the address, so that reloading the page does not lift the blind.
  if ($("blind").checked) query.set("blind", "1");
  else query.delete("blind");
  history.replaceState(null, "", `?${query}`);
  // Staying on a series would tell whose it is, so start again from the first.
  inTurn(() => load({ index: null }));
};
$("own").onchange = () => inTurn(() => load({}));
$("report").onclick = () =>
  inTurn(async () => {
    say("Drawing the report…");
    await post("/report", {});
    say("The report and the figures are up to date.");
  });

$("blind").checked = query.has("blind");
inTurn(() => load({}));
