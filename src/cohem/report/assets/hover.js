// Shows a chart's values under the pointer, a finger or the arrow keys. Text is only ever set as text.
"use strict";
const WHOLE = { title: "", at: [0.5], edges: [0, 1], labels: [""] };
const GAP = 14;
const cursor = element("div", "", "cursor");
const tip = element("div", "", "tip");
tip.setAttribute("role", "status");

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function clamp(value, low, high) {
  return Math.max(low, Math.min(value, high));
}

function indexAt(axis, place) {
  const after = axis.edges.findIndex((edge) => edge > place);
  return after < 0 ? axis.at.length - 1 : Math.max(after - 1, 0);
}

// A bare number says little without the name of its axis.
function heading(axis, index) {
  const label = axis.labels[index];
  return axis.title && /^[-\d,.]+( to [-\d,.]+)?$/.test(label) ? `${axis.title}: ${label}` : label;
}

function hide() {
  cursor.remove();
  tip.remove();
}

function watch(frame) {
  const { columns, rows = WHOLE, unit, readings } = JSON.parse(frame.dataset.cells);
  let column = 0;
  let row = 0;

  function fill() {
    const title = [heading(rows, row), heading(columns, column)].filter(Boolean).join(" · ");
    tip.replaceChildren(element("b", title), element("small", unit));
    for (const { name, colour, style, texts } of readings) {
      const line = tip.appendChild(element("div", ""));
      if (colour) line.appendChild(element("i", "", style)).style.background = colour;
      line.append(element("span", name), element("b", texts[row * columns.at.length + column]));
    }
  }

  function show(touched) {
    fill();
    frame.append(cursor, tip);
    const box = frame.getBoundingClientRect();
    const x = columns.at[column] * box.width;
    const [left, right] = columns.edges.slice(column, column + 2).map((at) => at * box.width);
    const narrow = !["bar", "cell"].includes(readings[0].style);
    cursor.style.left = `${narrow ? x : left}px`;
    cursor.style.width = `${narrow ? 0 : right - left}px`;
    cursor.style.bottom = `${rows.edges[row] * 100}%`;
    cursor.style.height = `${(rows.edges[row + 1] - rows.edges[row]) * 100}%`;

    const { offsetWidth: width, offsetHeight: height } = tip;
    const beside = x > box.width / 2 ? x - GAP - width : x + GAP;
    const room = document.documentElement.clientWidth - box.left - width - 4;
    const above = rows === WHOLE ? 0 : (1 - rows.edges[row + 1]) * box.height;
    // A finger and a narrow plot both leave no room beside the cursor.
    const top = touched || box.width < 2 * width ? above - height - 6 : above;
    tip.style.left = `${clamp(beside, 4 - box.left, room)}px`;
    tip.style.top = `${Math.max(top, 4 - box.top)}px`;
  }

  function point(event) {
    const box = frame.getBoundingClientRect();
    column = indexAt(columns, (event.clientX - box.left) / box.width);
    row = indexAt(rows, (box.bottom - event.clientY) / box.height);
    show(event.pointerType === "touch");
  }

  frame.addEventListener("pointerdown", point);
  frame.addEventListener("pointermove", point);
  frame.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hide());
  frame.addEventListener("pointercancel", hide);
  frame.addEventListener("blur", () => frame.contains(tip) && hide());
  frame.addEventListener("keydown", (event) => {
    if (event.key === "Escape") hide();
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    if (!move || (move[1] && rows === WHOLE)) return;
    event.preventDefault();
    column = clamp(column + move[0], 0, columns.at.length - 1);
    row = clamp(row + move[1], 0, rows.at.length - 1);
    show(false);
  });
}

document.querySelectorAll(".frame").forEach(watch);
document.addEventListener("pointerdown", (event) => event.target.closest(".frame") || hide());
