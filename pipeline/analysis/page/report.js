// Unpack the libraries, make the tables sort and filter, and draw each chart's chosen slice.

const ROWS_A_PAGE = 20;
const MOST_OPTIONS = 200;
const DASHES = { solid: "solid", dash: "6px,4px", dot: "2px,3px", dashdot: "dashdot" };

async function unpacked(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).text), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

async function library(id) {
  const source = new Blob([await unpacked(id)], { type: "text/javascript" });
  return import(URL.createObjectURL(source));
}

function labelled(text, ...controls) {
  const label = document.createElement("label");
  label.append(`${text} `, ...controls);
  return label;
}

// The number that a field begins with, as in "1,200 ± 30", "≈16×" or "<1e-24".
function leadingNumber(text) {
  const match = /^[<>≈]?(-?\d[\d,]*\.?\d*(e[+-]?\d+)?)($|[ ×%/])/.exec(text);
  return match ? Number(match[1].replaceAll(",", "")) : Infinity;
}

function enliven(element, $) {
  const texts = [...element.tBodies[0].rows].map((row) => [...row.cells].map((c) => c.textContent));
  const headings = [...element.tHead.rows[0].cells];
  const columns = headings.map((heading, at) => {
    const isName = ["model", "schedule"].includes(heading.textContent);
    if (isName || !texts.some((row) => leadingNumber(row[at]) < Infinity)) return { type: "string" };
    const render = (html, use, _, { row }) =>
      use === "sort" || use === "type" ? leadingNumber(texts[row][at]) : html;
    return { type: "num", render };
  });

  const filters = document.createElement("div");
  filters.className = "choices";
  headings.forEach((heading, at) => {
    const values = [...new Set(texts.map((row) => row[at]))];
    if (!("filter" in heading.dataset) || values.length < 2 || values.length > MOST_OPTIONS) return;
    if (columns[at].type === "num") values.sort((a, b) => leadingNumber(a) - leadingNumber(b));
    const select = document.createElement("select");
    select.append(new Option("all", ""), ...values.map((value) => new Option(value, value)));
    select.onchange = () => {
      const keeps = (_, __, row) => !select.value || texts[row][at] === select.value;
      table.search.fixed(`column ${at}`, keeps).draw();
    };
    filters.append(labelled(heading.textContent, select));
  });

  const paging = texts.length > ROWS_A_PAGE;
  const table = $(element).DataTable({
    columns,
    paging,
    pageLength: ROWS_A_PAGE,
    order: [],
    autoWidth: false,
    layout: {
      topStart: filters,
      topEnd: "search",
      bottomStart: paging ? "info" : null,
      bottomEnd: paging ? "paging" : null,
    },
  });
}

// Plotly reads its own subset of HTML in every label.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("\n", "<br>");
}

// The rows of a trace that agree with every choice on which it depends.
function rowsOf(trace, chosen) {
  const held = Object.entries(chosen).filter(([axis]) => axis in trace.held);
  const agrees = (row) => held.every(([axis, value]) => trace.held[axis][row] === value);
  return [...trace.columns.x.keys()].filter(agrees);
}

// Each choice offers only the values that exist beside the choices before it.
function offerChoices(figure, chart, wanted) {
  const chosen = {};
  const controls = [];
  for (const { axis, label, values } of chart.choices) {
    const traces = chart.traces.filter((trace) => axis in trace.held);
    const found = traces.flatMap((t) => rowsOf(t, chosen).map((row) => t.held[axis][row]));
    const options = [...new Set(found)].sort((a, b) => a - b);
    if (!options.length) continue;
    chosen[axis] = options.includes(wanted[axis]) ? wanted[axis] : options[0];
    if (options.length === 1) {
      controls.push(labelled(label, values[chosen[axis]]));
      continue;
    }
    const select = document.createElement("select");
    select.name = axis;
    select.append(...options.map((at) => new Option(values[at], at, false, at === chosen[axis])));
    select.onchange = async () => {
      await draw(figure, chart, { ...wanted, [axis]: Number(select.value) });
      figure.querySelector(`select[name=${axis}]`).focus();
    };
    controls.push(labelled(label, select));
  }
  figure.querySelector(".choices").replaceChildren(...controls);
  return chosen;
}

function plotlyTrace({ panel, style, columns }, showlegend) {
  const shared = {
    x: columns.x,
    y: columns.y,
    xaxis: `x${panel + 1}`,
    yaxis: `y${panel + 1}`,
    name: plain(style.name),
    legendgroup: style.name,
    hovertext: columns.note,
    showlegend,
  };
  if (style.bar) {
    const marker = { color: style.colour, line: { color: "white", width: 1 } };
    return { ...shared, type: "bar", base: columns.base, marker };
  }
  const isThin = style.marker === "x" || style.marker === "cross";
  const symbol = `${style.marker}${isThin ? "-thin" : ""}${isThin || style.hollow ? "-open" : ""}`;
  return {
    ...shared,
    type: "scatter",
    mode: [style.line && "lines", style.marker && "markers"].filter(Boolean).join("+"),
    marker: { symbol, color: style.colour, size: style.size + 1, line: { width: isThin ? 1.3 : 0 } },
    line: { color: style.colour, dash: DASHES[style.line], width: 1.6 },
    error_y: columns.error && { array: columns.error, color: style.colour, thickness: 1, width: 0 },
    hoverinfo: style.marker ? "all" : "skip",
  };
}

// Plotly's own labels between the powers of ten are a bare 2 and 5, or crowd each other.
function logTicks(values) {
  const logs = values.map(Math.log10);
  const decades = Math.max(...logs) - Math.min(...logs);
  if (decades >= 2) return { dtick: Math.ceil(decades / 7) };
  const tickformat = logs.every((log) => log > -4 && log < 7) ? ",~f" : "~e";
  return { tickformat, dtick: decades > 0.6 ? "D2" : undefined };
}

function plotlyAxis({ label, kind }, values) {
  return {
    title: { text: label, standoff: 8 },
    type: kind === "log" ? "log" : "linear",
    tickformat: kind === "percent" ? ".0%" : undefined,
    exponentformat: "power",
    automargin: true,
    zeroline: false,
    showline: true,
    linecolor: "#999",
    gridcolor: "#eee",
    ...(kind === "log" && values.length ? logTicks(values) : {}),
  };
}

// Set separate points side by side, leaving no gap for those that the slice lacks.
function placePoints(axis, ticks, traces) {
  const present = [...new Set(traces.flatMap((trace) => trace.columns.x))].sort((a, b) => a - b);
  for (const { columns } of traces) columns.x = columns.x.map((x) => present.indexOf(x));
  axis.tickvals = [...present.keys()];
  axis.ticktext = present.map((x) => plain(ticks[x]));
  axis.tickangle = 0;
  axis.range = [-0.6, present.length - 0.4];
}

function plotlyLayout(panels, traces) {
  const columns = panels.length < 4 ? panels.length : 2;
  const rows = Math.ceil(panels.length / columns);
  const layout = {
    grid: { rows, columns, pattern: "independent", xgap: 0.2, ygap: 0.26 },
    height: 60 + 320 * rows,
    margin: { l: 60, r: 10, t: 40, b: 50 },
    font: { family: "system-ui, sans-serif", size: 13 },
    hoverlabel: { namelength: -1 },
    legend: { tracegroupgap: 0 },
    showlegend: true,
    barmode: "overlay",
    annotations: [],
  };
  panels.forEach((panel, at) => {
    const own = traces.filter((trace) => trace.panel === at);
    const x = plotlyAxis(panel.x, own.flatMap((trace) => trace.columns.x));
    const y = plotlyAxis(panel.y, (panel.title ? traces : own).flatMap((trace) => trace.columns.y));
    if (panel.x.kind === "points") placePoints(x, panel.x.ticks, own);
    if (at && panel.title) Object.assign(y, { matches: "y", title: null });
    const suffix = at ? at + 1 : "";
    Object.assign(layout, { [`xaxis${suffix}`]: x, [`yaxis${suffix}`]: y });
    const place = { xref: `x${suffix} domain`, yref: `y${suffix} domain`, x: 0.5, showarrow: false };
    if (panel.title) layout.annotations.push({ ...place, text: plain(panel.title), y: 1.08 });
    if (!own.length) layout.annotations.push({ ...place, text: "nothing is known", y: 0.5 });
  });
  return layout;
}

function draw(figure, chart, wanted) {
  const chosen = offerChoices(figure, chart, wanted);
  const traces = [];
  for (const trace of chart.traces) {
    const rows = rowsOf(trace, chosen);
    const picked = Object.entries(trace.columns).map(([name, all]) => [name, rows.map((r) => all[r])]);
    if (rows.length) traces.push({ ...trace, columns: Object.fromEntries(picked) });
  }
  const layout = plotlyLayout(chart.panels, traces);
  const names = traces.map((trace) => trace.style.name);
  const data = traces.map((trace, at) => plotlyTrace(trace, names.indexOf(names[at]) === at));
  return Plotly.react(figure.querySelector(".plot"), data, layout, {
    responsive: true,
    displaylogo: false,
    // Listed, so that no button that uploads the chart can appear.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: figure.id },
  });
}

const { jQuery } = await library("datatables-script");
for (const table of document.querySelectorAll("table.numbers")) enliven(table, jQuery);

await library("plotly-script");
for (const [name, chart] of Object.entries(JSON.parse(await unpacked("chart-data")))) {
  const start = Object.fromEntries(chart.choices.map(({ axis, start }) => [axis, start]));
  await draw(document.getElementById(name), chart, start);
}
document.body.dataset.ready = "";
