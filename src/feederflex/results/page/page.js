// Draw the figures that the report was given, on a screen of any width and on paper.
const byId = (id) => document.getElementById(id);
const dataOf = (id) => byId(id) && JSON.parse(byId(id).textContent);
const STYLE = dataOf("style");
const NARROW = innerWidth < 600;
const PAPER_WIDTH = 860;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  displayModeBar: NARROW ? false : "hover",
};

// Plotly reads labels as HTML.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// A value holds for its step, so the last one is drawn on to the end of the study.
const held = (trace) =>
  trace.dx && trace.line?.shape === "hv" ? { ...trace, y: [...trace.y, trace.y.at(-1)] } : trace;

function draw(chart, traces, layout) {
  layout = structuredClone(layout);
  layout.modebar = { orientation: "v" };
  for (const [name, axis] of Object.entries(layout)) {
    // 25,000 on an axis of kW, and not 25k.
    if (name.startsWith("yaxis") && axis.type !== "log") layout[name] = { minexponent: 6, separatethousands: true, ...axis };
  }
  if (NARROW) {
    // A finger must scroll the page, and a legend of several rows needs room.
    layout.dragmode = false;
    layout.font = { ...layout.font, size: 11 };
    layout.margin = { ...layout.margin, l: 40, r: 8 };
    layout.height += 14 * Math.min(8, traces.filter((trace) => trace.showlegend !== false).length);
  }
  chart.style.height = `${layout.height}px`;
  return Plotly.react(chart, traces.map(held), layout, CONFIG);
}

// The report's own style, with some of its keys changed.
function styled({ xaxis, yaxis, ...rest }) {
  const base = STYLE.layout;
  return { ...base, ...rest, xaxis: { ...base.xaxis, ...xaxis }, yaxis: { ...base.yaxis, ...yaxis } };
}

// A figure with `choices` gets a picker or a slider that swaps its values.
function addChooser(chart, choices, show) {
  const make = (tag, values) => Object.assign(document.createElement(tag), values);
  const shown = make("output", { textContent: choices.slider ? choices.names[0] : "" });
  const control = choices.slider
    ? make("input", { type: "range", min: 0, max: choices.names.length - 1, value: 0 })
    : make("select");
  if (!choices.slider) choices.names.forEach((name, index) => control.add(new Option(name, index)));
  control.addEventListener("input", () => {
    if (choices.slider) shown.textContent = choices.names[control.value];
    show(choices.y[control.value]);
  });
  const label = make("label");
  label.append(choices.label, control, shown);
  const controls = make("div", { className: "controls" });
  controls.append(label, make("span", { className: "caption", textContent: choices.note ?? "" }));
  chart.before(controls);
}

async function drawFigures() {
  for (const chart of document.querySelectorAll(".figure")) {
    const { data, layout, choices } = JSON.parse(chart.nextElementSibling.textContent);
    layout.height ??= STYLE.layout.height;
    const show = (values) => draw(chart, data.map((trace, n) => ({ ...trace, y: values[n] })), layout);
    if (choices) addChooser(chart, choices, show);
    await draw(chart, data, layout);
  }
}

function setWidths(width) {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(chart, { width, height: chart.layout.height, autosize: !width });
  }
}
addEventListener("beforeprint", () => setWidths(PAPER_WIDTH));
addEventListener("afterprint", () => setWidths(null));
