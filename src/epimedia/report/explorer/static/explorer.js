// The controls, and which job depends on which of them.

import { byId, put } from "./dom.js";
import { Job } from "./jobs.js";
import { drawEquilibria, drawPresentValue } from "./overlays.js";
import { Slider, shortly, typedIn } from "./slider.js";

const start = JSON.parse(byId("start").textContent);
const changedBy = new Map(start.scenarios);
let moved = new Map(); // the values that win over the scenario
let plane = null; // the states across and up

const socket = new WebSocket(`ws://${location.host}/socket`);
const runs = new Job(socket, "runs", ["values", "course", "plane"]);
const steadies = new Job(socket, "steadies", ["r0", "equilibria"]);
const diagram = new Job(socket, "diagram", ["diagram"]);

const rows = document.querySelectorAll(".slider");
const sliders = new Map(
  start.sliders.map((given, k) => {
    const onSet = (value) => {
      if (value === null) moved.delete(given.name);
      else moved.set(given.name, value);
      if (value === null) runs.question = null; // only an answer can fill an emptied box
      update();
    };
    return [given.name, new Slider(rows[k], given, onSet)];
  }),
);

const chosenScenario = () => (byId("scenario").selectedIndex > 0 ? byId("scenario").value : null);

function update() {
  const scenario = chosenScenario(), values = Object.fromEntries(moved);
  for (const [name, slider] of sliders) put(slider.undo, "hidden", !moved.has(name));
  const others = [...moved].filter(([name]) => !sliders.has(name)).map((pair) => pair.join(" = "));
  put(byId("also"), "textContent", others.length ? `With ${others.join(", ")}` : "");
  const choice = encodeURIComponent(JSON.stringify({ scenario, values }));
  put(byId("download"), "search", `?choice=${choice}`);
  plane = byId("up") && [byId("across").value, byId("up").value];
  if (socket.readyState !== WebSocket.OPEN) return;

  steadies.ask({ scenario, values });
  runs.ask({
    scenario,
    values,
    until: typedIn(byId("until")),
    shown: byId("shown").value || null,
    plane,
    logarithmic: byId("logarithmic").checked,
  });
  // The diagram does not depend on the present value of its own parameter.
  const varied = sliders.get(byId("vary").value);
  diagram.ask({
    scenario,
    values: Object.fromEntries([...moved].filter(([name]) => name !== varied?.name)),
    shown: byId("followed").value || null,
    vary: varied && [varied.name, varied.stops[0], varied.stops.at(-1)],
  });
  setTimeout(drawOverlays, 80); // as a rule an answer comes first, and they are painted together
}

function drawOverlays() {
  const [phases, branches] = ["plane", "diagram"].map((id) => byId(id).querySelector(".plot"));
  if (phases) drawEquilibria(phases, runs.dataOf("plane").shown, steadies.dataOf("equilibria") ?? []);
  if (branches) drawPresentValue(branches, sliders.get(diagram.dataOf("diagram").vary).value);
}

// Sliders that were not set by hand follow the scenario, and the parameters that they come from.
function follow(data) {
  byId("download").classList.toggle("refused", !data);
  if (byId("values").ariaBusy === "false") byId("controls").classList.remove("switching");
  const values = new Map(Object.entries(data?.values ?? {}));
  const formulas = new Map(Object.entries(data?.formulas ?? {}));
  for (const [name, slider] of sliders) {
    if (data) slider.describe(formulas.get(name));
    if (typeof moved.get(name) === "number") continue;
    if (values.has(name)) slider.show(values.get(name));
    else if (slider.row.classList.contains("computed") && !moved.has(name)) slider.blank();
  }
  update();
}

function reset() {
  const { scenario, values, until } = start.opening;
  byId("scenario").selectedIndex = 1 + [...changedBy.keys()].indexOf(scenario);
  byId("until").value = until ?? "";
  moved = new Map(Object.entries(values));
  for (const { name, value } of start.sliders) sliders.get(name).show(value);
  update();
}

byId("reset").addEventListener("click", reset);
byId("download").addEventListener("click", (event) => {
  if (event.target.classList.contains("refused")) event.preventDefault();
});
byId("scenario").addEventListener("change", () => {
  for (const name of changedBy.get(chosenScenario()) ?? []) moved.delete(name);
  byId("controls").classList.add("switching"); // any slider may be about to change
});
// Choosing the other axis's state swaps the two.
for (const [one, other] of byId("up") ? [["up", "across"], ["across", "up"]] : []) {
  byId(one).addEventListener("change", () => {
    if (byId(one).value === byId(other).value) byId(other).value = plane[Number(one === "up")];
  });
}
for (const id of ["scenario", "until", "shown", "logarithmic", "up", "across", "followed", "vary"]) {
  byId(id)?.addEventListener("change", update);
}

socket.addEventListener("open", update);
socket.addEventListener("message", (event) => {
  const answer = JSON.parse(event.data);
  [runs, steadies, diagram].find((job) => job.shown.has(answer.name)).take(answer);
  if (answer.name === "values") follow(answer.data);
  if (answer.data?.until) put(byId("until"), "placeholder", shortly(answer.data.until));
  drawOverlays();
});
socket.addEventListener("close", () => {
  byId("stopped").hidden = false;
  document.body.classList.add("stopped");
});
reset();
