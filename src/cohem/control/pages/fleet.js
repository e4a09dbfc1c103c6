import { byId, call, element, keepShowing, say, timeText } from "./page.js";

const number = (value) => value.toLocaleString("en-GB", { maximumFractionDigits: Math.abs(value) < 100 ? 1 : 0 });
const kw = (value) => (value === null ? "–" : `${number(value)} kW`);

function showFigures(figures) {
  const offline = figures.chargers - figures.chargers_online;
  const cards = [
    ["Load now", kw(figures.load_kw)],
    ["Bought for now", kw(figures.purchase_kw)],
    ["Cars waiting", `${number(figures.cars_waiting)} of ${number(figures.cars_plugged_in)}`],
    ["Cars at risk", number(figures.cars_at_risk), figures.cars_at_risk],
    ["Chargers offline", `${number(offline)} of ${number(figures.chargers)}`, offline],
    ["Chargers in trouble", number(figures.chargers_in_trouble), figures.chargers_in_trouble],
  ];
  byId("figures").replaceChildren(
    ...cards.map(([title, value, bad]) =>
      element("div", { className: "card" }, element("dt", {}, title), element("dd", { className: bad ? "value bad" : "value" }, value)),
    ),
  );
}

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

function showChart({ slots, time, timezone }) {
  const width = byId("chart").clientWidth || document.querySelector("main").clientWidth - 66;
  const [left, top, bottom] = [58, 18, 238];
  const values = slots.flatMap((slot) => [slot.purchase_kw, slot.metered_kw, slot.planned_kw]);
  const [least, most] = [Math.min(0, ...values), Math.max(4, ...values)];
  const power = 10 ** Math.floor(Math.log10((most - least) / 4));
  const tick = [1, 2, 5, 10].map((n) => n * power).find((step) => (most - least) / step <= 5);
  const [low, high] = [Math.floor(least / tick) * tick, Math.ceil(most / tick) * tick];
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const step = (width - left) / slots.length;
  const parts = [];
  for (let value = low; value <= high + tick / 2; value += tick) {
    parts.push(shape("line", { class: "grid", x1: left, x2: width, y1: y(value), y2: y(value) }));
    parts.push(shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, kw(value)));
  }
  let line = "";
  slots.forEach((slot, index) => {
    const [x, clock] = [left + index * step, timeText(slot.start, timezone)];
    const [kind, load] = slot.metered_kw === null ? ["planned", slot.planned_kw] : ["metered", slot.metered_kw];
    const title = shape("title", {}, `${clock}: ${kw(load)} ${kind}, ${kw(slot.purchase_kw)} bought`);
    parts.push(shape("rect", { class: kind, x, width: step + 0.3, y: y(Math.max(load, 0)), height: Math.abs(y(0) - y(load)) }, title));
    if (slot.purchase_kw !== null) {
      line += `${index && slots[index - 1].purchase_kw !== null ? "L" : "M"}${x},${y(slot.purchase_kw)}h${step}`;
    }
    if (clock.endsWith(":00") && parseInt(clock, 10) % (width > 700 ? 3 : 6) === 0 && x < width - 18) {
      parts.push(shape("text", { x, y: bottom + 17, "text-anchor": "middle" }, clock));
    }
  });
  const [first, second] = slots.map((slot) => Date.parse(slot.start));
  const now = left + (step * (Date.parse(time) - first)) / (second - first);
  parts.push(shape("path", { class: "purchase", d: line }));
  parts.push(shape("line", { class: "now", x1: now, x2: now, y1: top - 4, y2: bottom }));
  parts.push(shape("text", { x: now, y: top - 8, "text-anchor": "middle" }, "now"));
  byId("chart").replaceChildren(...parts);
}

function showTable(id, titles, rows, ifEmpty) {
  const row = (cells, name, bad) => element("tr", { className: bad ? "bad" : "" }, ...cells.map((cell) => element(name, {}, cell)));
  const table = element("table", {}, row(titles, "th"), ...rows.map(([cells, bad]) => row(cells, "td", bad)));
  byId(id).replaceChildren(rows.length ? table : element("p", { className: "note" }, ifEmpty));
}

function carRow(car, { time, timezone }) {
  const next = car.plan.find((period) => period.end > time);
  let state = car.power_kw === 0 ? "not drawing" : "charging";
  if (next && next.start > time) state = `waits until ${timeText(next.start, timezone)}`;
  const expected = car.expected_kwh ? ` of about ${number(Math.round(car.expected_kwh))}` : "";
  const energy = number(car.delivered_kwh) + (car.energy_kwh === null ? expected : ` of ${number(car.energy_kwh)}`);
  const due = car.deadline ? timeText(car.deadline, timezone) : car.expected_kwh ? "learnt" : "–";
  return [[car.house, car.at_risk ? `at risk: ${car.trouble ?? state}` : state, energy, due], car.at_risk];
}

function chargerRow(charger, { timezone }) {
  const offline = charger.seen ? `offline since ${timeText(charger.seen, timezone, "short")}` : "offline";
  const state = [charger.trouble, !charger.online && offline].filter(Boolean).join("; ");
  return [[charger.id, charger.house, state], Boolean(charger.trouble)];
}

keepShowing(async () => {
  const fleet = await call("GET", "v1/fleet");
  const unscheduled = fleet.figures.purchase_kw === null ? ["No schedule covers the present, so everything starts on request."] : [];
  say([...unscheduled, ...fleet.faults].join("\n"));
  byId("name").textContent = fleet.name ?? "Fleet";
  byId("time").textContent = `${timeText(fleet.time, fleet.timezone, "long")}, ${fleet.timezone}`;
  showFigures(fleet.figures);
  showChart(fleet);
  showTable("car-list", ["House", "State", "kWh", "Ready by"], fleet.cars.map((car) => carRow(car, fleet)), "No car is plugged in.");
  showTable("charger-list", ["Charger", "House", "State"], fleet.chargers.map((one) => chargerRow(one, fleet)), "None.");
}, 3);
