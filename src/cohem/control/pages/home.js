import { byId, call, element, keepShowing, reason, say, signOut, timeText } from "./page.js";

const cards = new Map();
let housePath = null;
// What went wrong with the last tap stays in view until the next.
let failure = "";

async function act(button, method, path, body) {
  button.disabled = true;
  failure = await call(method, path, body).then(() => "", reason);
  button.disabled = false;
  say(failure);
  await refresh();
  return !failure;
}

function newCard(id) {
  const card = byId("car").content.firstElementChild.cloneNode(true);
  const path = `v1/requests/${encodeURIComponent(id)}`;
  card.querySelector("button.main").onclick = (event) => act(event.target, "POST", `${path}/start`);
  card.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    act(event.submitter, "PATCH", path, { ready_by: event.target.ready_by.value });
  };
  byId("cars").append(card);
  return card;
}

// A field follows the service until somebody types in it.
function fill(input, value) {
  input.defaultValue = value ?? "";
}

function warning(car, online) {
  if (car.trouble === "faulted") return "Your charger reports a fault.";
  if (car.at_risk && car.trouble === "does not draw") return "Your car is not taking power. If it is not full, plug it in again.";
  if (!online) return "Your charger is offline. It keeps to its last plan, and a change reaches it when it is back.";
  return car.at_risk ? "There is too little time left for all of it." : "";
}

function showCar(car, { time, timezone, chargers }) {
  if (!cards.has(car.id)) cards.set(car.id, newCard(car.id));
  const part = (selector) => cards.get(car.id).querySelector(selector);
  const clock = (moment) => timeText(moment, timezone);
  const ahead = car.plan.filter((period) => period.end > time);
  const waits = ahead.length > 0 && ahead[0].start > time;
  const rests = !waits && car.power_kw === 0 && car.delivered_kwh > 0.5;
  part("h2").textContent = waits ? `Charges from ${clock(ahead[0].start)}` : rests ? "Not taking power" : "Charging now";
  const needed = car.energy_kwh === null ? "" : ` of ${Math.round(car.energy_kwh * 10) / 10}`;
  const done = ahead.length && !rests && (car.energy_kwh ?? car.expected_kwh) ? ` ${car.energy_kwh === null ? "Likely full" : "Done"} by about ${clock(car.end)}.` : "";
  part(".detail").textContent = `${car.delivered_kwh.toFixed(1)}${needed} kWh so far.${done}`;
  const until = [car.deadline ?? car.end, car.end].sort()[1];
  const share = (moment) => (100 * Math.max(Date.parse(moment) - Date.parse(time), 0)) / (Date.parse(until) - Date.parse(time));
  part(".timeline").hidden = !ahead.length || rests;
  part(".due").textContent = clock(until);
  part(".stay").replaceChildren(
    ...ahead.map((period) => {
      const bar = element("i");
      Object.assign(bar.style, { left: `${share(period.start)}%`, right: `${100 - share(period.end)}%` });
      return bar;
    }),
  );
  part(".learnt").hidden = car.at_once || car.deadline !== null;
  part(".warning").textContent = warning(car, chargers.some((one) => one.id === car.charger && one.online));
  part(".warning").hidden = !part(".warning").textContent;
  part("button.main").hidden = car.at_once;
  fill(part("input"), car.deadline && clock(car.deadline));
}

byId("usual").onsubmit = async (event) => {
  event.preventDefault();
  const { ready_by, energy_kwh } = event.target;
  const body = { ready_by: ready_by.value || null, energy_kwh: energy_kwh.valueAsNumber || null };
  if (await act(event.submitter, "PUT", `${housePath}/preferences`, body)) {
    event.target.querySelector("[role=status]").hidden = false;
  }
};

const refresh = keepShowing(async () => {
  const { house } = await call("GET", "v1/me");
  if (house === null) {
    signOut();
    return say("That is an operator's token; this page takes a house's.");
  }
  housePath = `v1/houses/${encodeURIComponent(house)}`;
  const state = await call("GET", housePath);
  const cars = state.requests.filter((request) => request.charger);
  say(failure);
  byId("name").textContent = state.house;
  byId("time").textContent = timeText(state.time, state.timezone, "long");
  byId("if-empty").textContent = state.learns ? "What you leave empty is learnt from your habits." : "Without both, the car charges as soon as it is plugged in.";
  byId("no-car").hidden = cars.length > 0;
  for (const [id, card] of cards) {
    if (!cars.some((car) => car.id === id)) {
      card.remove();
      cards.delete(id);
    }
  }
  for (const car of cars) showCar(car, state);
  fill(byId("usual").ready_by, state.preferences.ready_by);
  fill(byId("usual").energy_kwh, state.preferences.energy_kwh);
}, 5);
