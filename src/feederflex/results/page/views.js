// The feeder at the slider's step, and the day of the picker's home. results/views.py packs both.
const HUE = STYLE.colours;
const BARS = 10;
const MOST_NAMED_BUSES = 45;
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const indices = (list) => [...list.keys()];
const best = (rows, score) => rows.reduce((a, b) => (score(b) > score(a) ? b : a));

// The inverse of `pack`: a function from a row's number to its values.
async function unpack({ width, data }) {
  const text = atob(data);
  const packed = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) packed[n] = text.charCodeAt(n);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  return (row) => {
    const start = row * (2 * width + 1);
    const scale = 10 ** -((bytes[start] << 24) >> 24);
    let code = 0;
    return Array.from({ length: width }, (_, n) => {
      const change = bytes[start + 1 + n] + (bytes[start + 1 + width + n] << 8) - 128;
      code = ((code + change) << 16) >> 16;
      return code === -32768 ? null : code / scale;
    });
  };
}

function drawMap(feeder, now) {
  const [low, high] = feeder.limits;
  const [x, y] = feeder.xy;
  const strain = (point) => Math.abs(now.v[point] - (low + high) / 2);
  const worst = new Map();
  for (const point of indices(now.v).sort((a, b) => strain(a) - strain(b))) {
    worst.delete(feeder.buses[point]); // The worst buses are drawn last, on top.
    worst.set(feeder.buses[point], point);
  }
  const size = Math.max(4, Math.min(NARROW ? 10 : 14, 130 / Math.sqrt(worst.size)));
  const wires = (edges, more) => ({
    x: edges.flatMap(([a, b]) => [x[a], x[b], null]),
    y: edges.flatMap(([a, b]) => [y[a], y[b], null]),
    mode: "lines",
    hoverinfo: "skip",
    ...more,
  });
  const dots = (points, marker, more) => ({
    x: points.map((point) => x[feeder.buses[point]]),
    y: points.map((point) => y[feeder.buses[point]]),
    text: points.map((point) => `${plain(feeder.points[point])}: ${now.v[point].toFixed(4)} pu`),
    mode: "markers",
    hoverinfo: "text",
    marker: { color: points.map((point) => now.v[point]), coloraxis: "coloraxis", ...marker },
    ...more,
  });
  const shown = [...worst.values()];
  const edge = { width: size > 6 ? 0.7 : 0, color: "#666" };
  const traces = [
    wires(feeder.edges, { line: { color: "#9a9a9a", width: size > 6 ? 1.5 : 0.7 }, showlegend: false }),
    wires(feeder.ends.filter((_, n) => now.overloaded[n]), { line: { color: HUE.red, width: 6 }, name: "Overloaded" }),
    { x: [x[0]], y: [y[0]], mode: "markers", name: "Source", hoverinfo: "name", marker: { symbol: "square", size: 17, color: HUE.black } },
    dots(shown.filter((point) => !now.outside[point]), { size, line: edge }, { showlegend: false }),
    dots(
      shown.filter((point) => now.outside[point]),
      { size: size + 1, symbol: "diamond", line: { width: size > 6 ? 2 : 0.5, color: "#000" } },
      { showlegend: false },
    ),
    { x: [null], y: [null], mode: "markers", name: "Outside the limits", marker: { symbol: "diamond-open", size: 10, color: "#000" } },
  ];
  if (worst.size <= (NARROW ? 8 : MOST_NAMED_BUSES)) {
    const text = shown.map((point) => plain(feeder.points[point].split(".")[0].slice(0, 12)));
    const textfont = { size: 11, color: "#595959" };
    traces.push(dots(shown, { size, opacity: 0 }, { text, textfont, mode: "markers+text", textposition: "top center", hoverinfo: "skip", showlegend: false, cliponaxis: false }));
  }
  // Limits that are far wider than any voltage would wash the colours out.
  const [cmin, cmax] = [Math.max(low, Math.min(feeder.range[0], 0.9)), Math.min(high, Math.max(feeder.range[1], 1.1))];
  const colorscale = [[0, "#08519c"], [0.25, "#7db8e0"], [0.5, "#ecebe4"], [0.75, "#f5b063"], [1, "#c43c00"]];
  const colorbar = { title: { text: "pu" }, thickness: 12, len: 0.8, outlinewidth: 0 };
  return draw(byId("map"), traces, styled({
    height: NARROW ? 330 : worst.size > 60 ? 520 : 400,
    margin: { l: 8, r: 8, t: 30, b: 8 },
    hovermode: "closest",
    showlegend: true,
    legend: { ...STYLE.layout.legend, itemclick: false, itemdoubleclick: false },
    uirevision: "kept",
    coloraxis: { cmin, cmax, colorscale, colorbar },
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: feeder.surveyed ? "x" : undefined },
  }));
}

function drawProfile(feeder, now) {
  const distance = feeder.buses.map((bus) => feeder.distance[bus]);
  const phases = new Map();
  feeder.points.forEach((name, point) => {
    const phase = name.split(".").slice(1).filter((node) => node <= 3).join("–");
    if (!phases.has(phase)) phases.set(phase, []);
    phases.get(phase).push(point);
  });
  const hues = ["blue", "orange", "green", "purple", "sky", "grey"];
  const traces = [...phases.keys()].sort((a, b) => a.length - b.length || a.localeCompare(b)).map((phase, n) => ({
    x: phases.get(phase).map((point) => distance[point]),
    y: phases.get(phase).map((point) => now.v[point]),
    text: phases.get(phase).map((point) => plain(feeder.points[point])),
    name: `${phase.length > 1 ? "Phases" : "Phase"} ${phase}`,
    mode: "markers",
    hovertemplate: "%{text}: %{y:.4f} pu<extra></extra>",
    marker: { size: now.v.length > 600 ? 3 : 6, color: HUE[hues[n % 6]], symbol: ["circle", "square", "triangle-up"][n % 3] },
  }));
  const ends = [Math.min(feeder.range[0], Math.max(feeder.limits[0], 0.9)), Math.max(feeder.range[1], Math.min(feeder.limits[1], 1.1))];
  const line = { color: HUE.red, dash: "dash", width: 1.5 };
  return draw(byId("profile"), traces, styled({
    height: 320,
    hovermode: "closest",
    uirevision: "kept",
    shapes: feeder.limits.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line })),
    xaxis: { title: { text: feeder.km ? "km from the source" : "Branches from the source" }, zeroline: false },
    yaxis: { title: { text: "pu" }, range: [ends[0] - 0.005, ends[1] + 0.005] },
  }));
}

function drawLoading(feeder, now, peaks) {
  // The same branches in every step, so that a bar can be followed.
  const shown = indices(peaks).sort((a, b) => peaks[b] - peaks[a]).slice(0, BARS).reverse();
  const places = indices(shown);
  const color = shown.map((n) => (now.overloaded[n] ? HUE.red : HUE.blue));
  const hovertemplate = "%{x:.1f}%<extra></extra>";
  const traces = [
    { type: "bar", orientation: "h", y: places, x: shown.map((n) => 100 * now.loading[n]), name: "This step", marker: { color }, hovertemplate },
    { mode: "markers", y: places, x: shown.map((n) => 100 * peaks[n]), name: "Highest", marker: { symbol: "line-ns-open", size: 12, color: HUE.black }, hovertemplate },
  ];
  const ticktext = shown.map((n) => feeder.branches[n]).map((name) => plain(NARROW && name.length > 24 ? `…${name.slice(-23)}` : name));
  return draw(byId("loading"), traces, styled({
    height: 100 + 22 * shown.length,
    hovermode: "closest",
    shapes: [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: 100, x1: 100, line: { color: HUE.red, dash: "dash", width: 1.5 } }],
    xaxis: { title: { text: "% of rating" }, range: [0, 105 * Math.max(1, peaks[shown.at(-1)])] },
    yaxis: { tickvals: places, ticktext, showgrid: false, zeroline: false },
  }));
}

function stepWords(feeder, now) {
  const at = (point) => `${now.v[point].toFixed(4)} pu at ${feeder.points[point]}`;
  const total = (flags) => flags.filter(Boolean).length;
  const [points, branches] = [total(now.outside), total(now.overloaded)];
  const faults = [points && counted(points, "voltage violation"), branches && counted(branches, "overload")];
  const words = [
    points + branches ? `${faults.filter(Boolean).join(" and ")}.` : "No violation.",
    `Lowest ${at(best(indices(now.v), (n) => -now.v[n]))}, highest ${at(best(indices(now.v), (n) => now.v[n]))}.`,
  ];
  if (now.loading.length) {
    const most = best(indices(now.loading), (n) => now.loading[n]);
    words.push(`Most loaded: ${feeder.branches[most]}, ${Math.round(100 * now.loading[most])}%.`);
  }
  return words.join(" ");
}

async function drawFeeder() {
  const feeder = dataOf("feeder-data");
  if (!feeder) return;
  const points = feeder.points.length;
  const whole = async (packed) => {
    const row = await unpack(packed);
    return Array.from({ length: points + feeder.branches.length }, (_, n) => row(n));
  };
  const [values, outside] = await Promise.all([whole(feeder.values), whole(feeder.outside)]);
  const peaks = values.slice(points).map((row) => Math.max(...row));
  const slider = byId("step");
  const show = () => {
    const frame = slider.valueAsNumber;
    const [all, flags] = [values, outside].map((rows) => rows.map((row) => row[frame]));
    const now = { v: all.slice(0, points), loading: all.slice(points), outside: flags.slice(0, points), overloaded: flags.slice(points) };
    byId("step-time").textContent = slider.ariaValueText = feeder.times[frame];
    byId("step-words").textContent = `Step ${feeder.steps[frame]}: ${stepWords(feeder, now)}`;
    return Promise.all([drawMap(feeder, now), drawProfile(feeder, now), peaks.length && drawLoading(feeder, now, peaks)]);
  };
  slider.value = feeder.start;
  slider.addEventListener("input", show);
  await show();
}

function drawHome(homes, day) {
  const has = (key) => day[key]?.some((value) => value !== null);
  const used = (key) => day[key]?.some(Boolean);
  const start = Date.parse(`${homes.x0}Z`);
  const after = (steps) => new Date(start + steps * homes.dx).toISOString().slice(0, 19);
  const mode = day.p_kw.length > 1 ? "lines" : "lines+markers";
  const line = (key, name, color, more) => ({ x0: homes.x0, dx: homes.dx, y: day[key], name, mode: "lines", line: { color, width: 1.8, shape: "hv" }, ...more });
  // A state is that at the end of its step.
  const state = (key, name, color, more) => line(key, name, color, { x0: after(1), mode, line: { color, width: 1.8 }, ...more });
  const bar = ({ key, label, colour }) => ({ type: "bar", x0: homes.x0, dx: homes.dx, offset: 0, width: homes.dx, y: day[key], name: label, marker: { color: colour } });
  const plot = (id, traces, unit, more) => {
    traces = traces.filter(Boolean);
    byId(id).parentElement.hidden = !traces.length;
    const xaxis = { type: "date", range: [homes.x0, after(day.p_kw.length)] };
    const layout = styled({ height: 260, showlegend: true, xaxis, yaxis: { title: { text: unit } }, ...more });
    return traces.length && draw(byId(id), traces, layout);
  };
  const edge = { line: { width: 0, shape: "hv" }, legendgroup: "band" };
  const right = { title: { text: "Tank, °C" }, overlaying: "y", side: "right", showgrid: false, automargin: true, tickmode: "auto" };
  return Promise.all([
    plot("home-power", [
      ...homes.devices.filter(({ key }) => used(key)).map(bar),
      line("p_kw", "Net", HUE.black),
      used("pv_curtailed_kw") && line("pv_curtailed_kw", "PV curtailed", "", { line: { color: "#9a6700", width: 1.8, shape: "hv", dash: "dot" } }),
    ], "kW", { height: 360, barmode: "relative" }),
    plot("home-comfort", [
      has("low_c") && line("low_c", "Comfort range", "", { ...edge, showlegend: false }),
      has("high_c") && line("high_c", "Comfort range", "", { ...edge, fill: "tonexty", fillcolor: "rgba(86,180,233,0.2)" }),
      has("indoor_c") && state("indoor_c", "Indoors", HUE.blue),
      has("tank_c") && (has("indoor_c") ? state("tank_c", "Hot water (right)", HUE.red, { yaxis: "y2" }) : state("tank_c", "Hot water", HUE.red)),
    ], has("indoor_c") ? "Indoors, °C" : "°C", { yaxis2: right }),
    plot("home-storage", [
      has("battery_kwh") && state("battery_kwh", "Battery", HUE.green),
      has("ev_kwh") && state("ev_kwh", "Vehicle", HUE.purple),
    ], "", { height: 220, yaxis: { title: { text: "Stored, kWh" }, rangemode: "tozero" } }),
  ]);
}

function homeWords(homes, home) {
  const [dwellings, group, past, short] = ["dwellings", "groups", "past_c", "short_kwh"].map((key) => homes[key][home]);
  return [
    dwellings > 1 && `It stands for ${counted(dwellings, "dwelling")}, and its powers and energies count them all.`,
    group && `It is in the group ${group}.`,
    past && `It passed a comfort limit by ${past} °C.`,
    short && `Its vehicle left up to ${short} kWh short.`,
  ].filter(Boolean).join(" ");
}

async function drawHomes() {
  const homes = dataOf("homes-data");
  if (!homes) return;
  const row = await unpack(homes.values);
  const picker = byId("home");
  homes.names.forEach((name, home) => {
    const faults = [homes.past_c[home] && "comfort", homes.short_kwh[home] && "vehicle"].filter(Boolean);
    picker.add(new Option(faults.length ? `${name} (! ${faults.join(", ")})` : name, home));
  });
  const show = () => {
    const home = picker.selectedIndex;
    byId("home-words").textContent = homeWords(homes, home);
    return drawHome(homes, Object.fromEntries(homes.series.map((key, n) => [key, row(home * homes.series.length + n)])));
  };
  picker.selectedIndex = homes.start;
  picker.addEventListener("input", show);
  byId("home-search").addEventListener("input", ({ target }) => {
    const home = homes.names.findIndex((name) => name.toLowerCase().includes(target.value.trim().toLowerCase()));
    if (home < 0) {
      byId("home-words").textContent = `No home on this page matches "${target.value}".`;
    } else {
      picker.selectedIndex = home;
      show();
    }
  });
  await show();
}
