// Draw each figure. One whose layout has `meta` gets a picker or a slider that swaps its values.
for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  const choices = layout.meta;
  delete layout.meta;
  Plotly.newPlot(chart, data, layout, { responsive: true, displaylogo: false });
  if (!choices) continue;
  const label = document.createElement("label");
  const control = document.createElement(choices.slider ? "input" : "select");
  const shown = document.createElement("output");
  if (choices.slider) {
    Object.assign(control, { type: "range", min: 0, max: choices.names.length - 1, value: 0 });
    shown.textContent = choices.names[0];
  } else {
    choices.names.forEach((name, index) => control.add(new Option(name, index)));
  }
  control.addEventListener("input", () => {
    if (choices.slider) shown.textContent = choices.names[control.value];
    Plotly.restyle(chart, { y: choices.y[control.value] });
  });
  label.append(choices.label, control, shown);
  chart.before(label);
}
