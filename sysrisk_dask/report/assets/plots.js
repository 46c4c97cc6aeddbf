// Every chart's style, its buttons for saving, and its fit to paper.

const COLOURS = ["#1f4e79", "#d9822b", "#3f9b8f", "#a23e48", "#7fa8d1", "#7a6aa8", "#b5a642", "#9aa5b1"];
const SOFT = "#5b6876";

// Plotly reads tags in its labels, and users' text must stay text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const gaps = (values) => Array.from(values, (value) => (Number.isFinite(value) ? value : null));
const saved = new Map();

// `about` has the `title` and `caption` of a saved picture, and the `columns` of its data.
function draw(id, traces, layout, about) {
  const base = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "Inter, system-ui, Segoe UI, Arial, sans-serif", size: 12, color: SOFT },
    colorway: COLOURS,
    dragmode: false,
    showlegend: traces.filter((trace) => trace.showlegend !== false).length > 1,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  };
  const axis = { automargin: true, gridcolor: "#edf0f3", zerolinecolor: "#9aa5b1", fixedrange: true, ticklabelstandoff: 4 };
  const axes = { xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis } };
  if (!saved.has(id)) addButtons(id);
  saved.set(id, about);
  return Plotly.react(id, traces, { ...base, ...layout, ...axes }, { displayModeBar: false, responsive: true });
}

function addButtons(id) {
  const bar = Object.assign(document.createElement("p"), { className: "save", id: `save-${id}`, textContent: "Save as" });
  element(id).after(bar);
  for (const format of ["png", "svg", "csv"]) {
    Object.assign(add(bar, "button", format.toUpperCase()), { type: "button", value: format, onclick: () => saveChart(id, format) });
  }
}

async function saveChart(id, format) {
  const { title, caption, columns } = saved.get(id), { data, layout } = element(id);
  if (format === "csv") {
    return saveCsv(id, [columns.map(([name]) => name), ...Array.from(columns[0][1], (_, row) => columns.map(([, values]) => values[row]))]);
  }
  // Away from the page, a picture must say for itself what it shows.
  const lines = caption.match(/\S.{0,140}(?=\s|$)|\S{141}/g) ?? [];
  const heading = {
    text: plain(title), subtitle: { text: lines.map(plain).join("<br>"), font: { size: 12 } }, font: { size: 17, color: "#1c2733" },
    x: 0.01, xanchor: "left", y: 1, yanchor: "top", pad: { t: 24 },
  };
  const margin = { l: 20, r: 24, t: 90 + 16 * lines.length, b: 20 };
  const figure = structuredClone({ data, layout: { ...layout, title: heading, margin } });
  return save(`${id}.${format}`, await Plotly.toImage(figure, { format, width: 1000, height: 520, scale: format === "png" ? 2 : 1 }));
}

// A browser lays a page out for paper without telling the charts, so they are fitted to that width first.
function fitCharts(isPrinting) {
  document.body.classList.toggle("printing", isPrinting);
  for (const chart of [...saved.keys()].map(element).filter((each) => each.offsetParent)) {
    Plotly.relayout(chart, isPrinting ? { width: chart.clientWidth, height: chart.clientHeight } : { width: null, height: null, autosize: true });
  }
}
addEventListener("beforeprint", () => fitCharts(true));
addEventListener("afterprint", () => fitCharts(false));
element("print").onclick = () => print();
