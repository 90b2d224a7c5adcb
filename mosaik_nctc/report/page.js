"use strict";
const { figures, map } = JSON.parse(document.getElementById("data").textContent);
const [main, boxes] = [document.querySelector("main"), document.querySelectorAll(".figure")];
const NO_VALUE = 65535;
const [WIDE_PX, NARROW_PX, LETTER_PX] = [868, 600, 6.8];

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

// plotly wraps no text. A word that is too long for a line breaks after a dot or an underscore.
function wrapped(text, room_px) {
  const [most, lines] = [room_px / LETTER_PX, [""]];
  const words = text.split(/(?<= )/).flatMap((word) => (word.length > most ? word.split(/(?<=[._=])/) : word));
  for (const word of words) {
    if (lines.at(-1) && (lines.at(-1) + word).trim().length > most) lines.push("");
    lines[lines.length - 1] += word;
  }
  return lines.map((line) => line.trim()).join("<br>");
}

// A copy of the figure whose texts fit this width.
function fitted(figure, width) {
  const [layout, narrow] = [structuredClone(figure.layout), width < NARROW_PX];
  const plot_px = layout.height - 90;
  const data = figure.data.map((trace) => ({ ...trace }));
  let left_px = layout.margin.l;
  for (const [key, axis] of Object.entries(layout).filter(([key]) => key.startsWith("yaxis"))) {
    axis.title.text = wrapped(axis.title.text, (axis.domain[1] - axis.domain[0]) * plot_px + 15);
    if (axis.type === "category" && data[0].type !== "heatmap") {
      axis.tickvals = [...new Set(data.flatMap((trace) => trace.y))];
      axis.ticktext = axis.tickvals.map((label) => wrapped(label, 0.42 * width));
      const lines = Math.max(...axis.ticktext.map((text) => text.split("<br>").length));
      layout.height += Math.max(0, 16 * lines - 24) * axis.tickvals.length;
    }
    if (axis.type === "category") left_px = 0.42 * width;
  }
  const beside = layout.annotations.filter((note) => note.xref === "paper");
  if (narrow && beside.length) {
    beside.forEach((note) => Object.assign(note, { text: note.text.replace(/^(\D+) /, "$1<br>"), align: "left" }));
    layout.margin.r = 56;
  }
  const across_px = width - left_px - layout.margin.r;
  if (layout.xaxis.title) layout.xaxis.title.text = wrapped(layout.xaxis.title.text, across_px);
  for (const trace of data.filter((trace) => trace.name)) trace.name = wrapped(trace.name, across_px - 20);
  if (layout.yaxis.scaleanchor) layout.height = Math.min(layout.height, width + 40);
  // A finger on a figure scrolls the page. Two fingers still enlarge it.
  if (narrow || matchMedia("(any-pointer: coarse)").matches) layout.dragmode = false;
  return { data, layout: { ...layout, width } };
}

// The legend takes its rows from the plot, so the figure grows by those after the first.
function draw(number) {
  const box = boxes[number];
  const { data, layout } = fitted(figures[number], box.clientWidth);
  // At a new width, `react` would place the legend only later, which is too late for a printer.
  const plot = box.layout?.width === layout.width ? Plotly.react : Plotly.newPlot;
  const render = () => {
    box.style.height = `${layout.height}px`;
    return plot(box, data, { ...layout }, { displayModeBar: false });
  };
  const drawn = render();
  const more_px = Math.round(box.querySelector(".legend .bg")?.getAttribute("height") ?? 0) - 30;
  if (more_px <= 0) return drawn;
  layout.height += more_px;
  return render();
}

function save(number) {
  const heading = boxes[number].parentNode.firstChild.textContent;
  const { data, layout } = fitted(figures[number], WIDE_PX);
  const shown = map?.figure === number ? [document.getElementById("shown").textContent] : [];
  const lines = [heading, ...shown, document.title].map(literal);
  layout.title = { text: `<b>${lines[0]}</b><br>${lines.slice(1).join("<br>")}`, font: { size: 14 } };
  Object.assign(layout.title, { x: 0.01, y: 1, yanchor: "top", pad: { t: 24 } });
  layout.margin.t = 130;
  for (const key of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) {
    if (boxes[number].layout[key].autorange === false) layout[key].range = boxes[number].layout[key].range;
  }
  const filename = heading.replace(/\W+/g, "-").toLowerCase();
  return Plotly.downloadImage({ data, layout }, { format: "svg", filename, width: WIDE_PX, height: layout.height + 95 });
}

function fit(table) {
  const room_px = table.parentNode.clientWidth;
  for (const look of ["", "tight", ...(room_px < NARROW_PX ? [] : ["tiny"]), "cards"]) {
    table.className = look;
    if (table.offsetWidth <= room_px) return;
  }
}

// No line ends inside a date or a flag, or between a number and its unit. `Code` looks like it.
function typeset(text) {
  const parts = text.textContent.split(/(`[^`]+`|\d{4}-\d\d-\d\d|(?<= )--\w+|[\d,.]*\d (?:V|A|pu|kVA|kWh?|°C)\b)/);
  const kept = (part) =>
    part.startsWith("`")
      ? Object.assign(document.createElement("code"), { textContent: part.slice(1, -1) })
      : Object.assign(document.createElement("span"), { textContent: part, className: "whole" });
  text.replaceChildren(...parts.map((part, k) => (k % 2 ? kept(part) : part)));
}

// The places that have a value in this period, the worst last.
function places(layer, period) {
  layer.unpacked ??= [new DataView(bytes(layer.codes).buffer), bytes(layer.past)];
  const [codes, past] = layer.unpacked;
  const severity = ({ value }) => (layer.sign ? layer.sign * value : Math.abs(value));
  return layer.names
    .flatMap((name, k) => {
      const cell = period * layer.names.length + k;
      const code = codes.getUint16(2 * cell, true);
      const symbol = (past[cell >> 3] >> (7 - (cell & 7))) & 1 ? "x" : "circle";
      return code === NO_VALUE ? [] : [{ name, k, symbol, value: layer.low + code * layer.unit }];
    })
    .sort((one, other) => severity(one) - severity(other));
}

// A layer's traces and its line of text. One that covers the whole run brings its own.
function colouring(layer, period) {
  if (!layer.codes) return layer;
  const found = places(layer, period);
  const marker = { ...layer.trace.marker, color: found.map((p) => p.value), symbol: found.map((p) => p.symbol) };
  const [x, y] = [layer.x, layer.y].map((all) => found.map((p) => all[p.k]));
  const worst = found.at(-1);
  const value = worst ? `${worst.value.toFixed(layer.decimals)} at ${worst.name}` : "nothing recorded";
  return {
    traces: [{ ...layer.trace, x, y, text: found.map((p) => literal(p.name)), marker }],
    text: `${map.times[period]}. ${layer.title}: ${value}`,
  };
}

function steer() {
  const [choice, slider, worst, shown] = ["layer", "time", "worst", "shown"].map((id) => document.getElementById(id));
  const [figure, wires] = [figures[map.figure], figures[map.figure].data];
  const colour = () => {
    const layer = map.layers[choice.selectedIndex];
    const { traces, text } = colouring(layer, Number(slider.value));
    slider.disabled = worst.disabled = !layer.codes;
    [figure.data, shown.textContent] = [[...wires, ...traces], text];
  };
  const show = () => {
    colour();
    draw(map.figure);
  };
  slider.addEventListener("input", show);
  choice.addEventListener("change", show);
  worst.addEventListener("click", () => {
    slider.value = map.layers[choice.selectedIndex].worst;
    show();
  });
  colour();
}

document.querySelectorAll("p, li:not(:has(a))").forEach(typeset);
document.documentElement.style.setProperty("--title", JSON.stringify(document.title));
for (const table of document.querySelectorAll("table")) {
  const [head, ...rows] = table.rows;
  [...head.cells].forEach((label, k) => {
    const long = rows.some((row) => row.cells[k].textContent.length > 16) || !label.textContent;
    for (const { cells } of rows) {
      cells[k].dataset.label = label.textContent;
      cells[k].classList.toggle("long", long);
      cells[k].classList.toggle("empty", ["", "-"].includes(cells[k].textContent));
    }
  });
  fit(table);
}
boxes.forEach((box, number) => box.nextElementSibling.addEventListener("click", () => save(number)));
if (map) steer();

function refit() {
  document.querySelectorAll("table").forEach(fit);
  boxes.forEach((box, number) => box.layout?.width === box.clientWidth || draw(number));
}
addEventListener("resize", refit);
for (const [event, paper] of Object.entries({ beforeprint: true, afterprint: false })) {
  addEventListener(event, () => {
    main.classList.toggle("paper", paper);
    refit();
  });
}

(async () => {
  for (const number of figures.keys()) {
    await draw(number);
    await new Promise((resume) => setTimeout(resume)); // so that the page can be read meanwhile
  }
  document.body.dataset.drawn = figures.length;
})();
