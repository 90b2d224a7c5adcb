"use strict";
const { figures, map } = JSON.parse(document.getElementById("data").textContent);
const boxes = document.querySelectorAll(".figure");
const NO_VALUE = 65535;

function draw(number) {
  const filename = boxes[number].parentNode.firstChild.textContent.replace(/\W+/g, "-").toLowerCase();
  return Plotly.react(boxes[number], figures[number].data, figures[number].layout, {
    displaylogo: false,
    responsive: true,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename },
  });
}

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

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

function steer() {
  const [choice, slider, shown] = ["layer", "time", "shown"].map((id) => document.getElementById(id));
  const show = () => {
    const layer = map.layers[choice.selectedIndex];
    const found = places(layer, Number(slider.value));
    const marker = { ...layer.trace.marker, color: found.map((p) => p.value), symbol: found.map((p) => p.symbol) };
    const [x, y] = [layer.x, layer.y].map((all) => found.map((p) => all[p.k]));
    const text = found.map((p) => literal(p.name));
    const figure = figures[map.figure];
    figure.data = [...figure.data.slice(0, -1), { ...layer.trace, x, y, text, marker }];
    const worst = found.at(-1);
    const value = worst ? `${worst.value.toFixed(layer.decimals)} at ${worst.name}` : "nothing recorded";
    shown.textContent = `${map.times[slider.value]}. ${layer.title}: ${value}`;
    return draw(map.figure);
  };
  const showWorst = () => {
    slider.value = map.layers[choice.selectedIndex].worst;
    return show();
  };
  slider.addEventListener("input", show);
  choice.addEventListener("change", showWorst);
  return showWorst();
}

(async () => {
  for (const number of figures.keys()) {
    await (map && number === map.figure ? steer() : draw(number));
    await new Promise((resume) => setTimeout(resume)); // so that the page can be read meanwhile
  }
  document.body.dataset.drawn = figures.length;
})();
