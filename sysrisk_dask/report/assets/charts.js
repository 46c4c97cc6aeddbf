// The charts of the report on SRISK. Each takes an Answer, which has a `caption`.

const MOST_BARS = 10;
const moneyAxis = ({ unit }) => ({ title: { text: plain(unit), standoff: 8 }, tickformat: ",~f", hoverformat: `,.${moneyDigits}f` });

// Series over all dates, with the crisis periods shaded and the chosen date marked. A trace's `columns` are its data.
function drawOverTime(id, title, { results, date, caption }, series, yaxis, nameCrises = false) {
  const first = results.dates[0], last = results.dates[results.last];
  const crises = results.crises
    .filter((crisis) => crisis.end >= first && crisis.start <= last)
    .map((crisis) => ({ ...crisis, start: crisis.start > first ? crisis.start : first }));
  const tall = { yref: "paper", y0: 0, y1: 1 };
  const shades = crises.map((crisis) => ({
    ...tall, type: "rect", x0: crisis.start, x1: crisis.end, fillcolor: "#eceff3", line: { width: 0 }, layer: "below",
  }));
  const marker = { ...tall, type: "line", x0: results.dates[date], x1: results.dates[date], line: { color: SOFT, width: 1, dash: "dot" } };
  const names = crises.map((crisis) => ({
    text: plain(crisis.name), x: crisis.start, xanchor: "left", yref: "paper", y: 1, yanchor: "top",
    textangle: crises.length > 1 ? -90 : 0, showarrow: false, bgcolor: "#ffffffb3", font: { size: 10 },
  }));
  // A figure with a gap on both sides makes no line.
  const isAlone = (y, at) => Number.isFinite(y[at]) && !Number.isFinite(y[at - 1]) && !Number.isFinite(y[at + 1]);
  const mode = ({ y }) => (y.some((_, at) => isAlone(y, at)) ? { mode: "lines+markers", marker: { size: 5 }, cliponaxis: false } : { mode: "lines" });
  const traces = series.map(({ columns, ...trace }) => ({ x: results.dates, ...mode(trace), ...trace, name: plain(trace.name ?? ""), y: gaps(trace.y) }));
  const few = results.dates.length <= 6 ? { tickvals: results.dates, tickformat: "%Y-%m-%d" } : {};
  return draw(id, traces, {
    hovermode: "x unified",
    // Charts that lie one above the other get the same time axis.
    ...(["aggregate", "probability"].includes(id) ? { margin: { l: innerWidth > 720 ? 92 : 8, r: 12, t: 8, b: 8 } } : {}),
    shapes: [...shades, marker],
    annotations: nameCrises && innerWidth > 720 ? names : [],
    xaxis: { type: "date", showgrid: false, hoverformat: "%Y-%m-%d", range: [first, last], ...few },
    yaxis,
  }, { title, caption, columns: [["date", results.dates], ...series.flatMap((trace) => trace.columns ?? [[trace.name, trace.y]])] });
}

// Each bar hangs from its own middle, since an estimate need not lie within its interval.
function errorBars(low, high, along = "y") {
  const half = Array.from(low, (value, at) => (high[at] - value) / 2);
  return {
    [along]: gaps(half.map((value, at) => low[at] + value)), mode: "markers", marker: { opacity: 0 }, showlegend: false, hoverinfo: "skip", cliponaxis: false,
    [`error_${along}`]: { array: gaps(half), color: "#1c2733", thickness: 1.5, width: 5 },
  };
}
const intervalColumns = (low, high) => [["90% interval, low", low], ["90% interval, high", high]];

function drawLargest({ results, date, caption }, ranked) {
  const rows = ranked.filter((row) => row.srisk > 0).slice(0, MOST_BARS), places = rows.map((_, at) => at);
  const [srisk, low, high] = ["srisk", "srisk_low", "srisk_high"].map((key) => rows.map((row) => row[key] ?? NaN));
  const hasEnds = low.some(Number.isFinite), hasFlags = rows.some((row) => row.flags), room = innerWidth > 720 ? 40 : 18;
  const key = (hasEnds ? ", with 90% intervals" : "") + (hasFlags ? "; hatched if in doubt" : "");
  element("largest-text").textContent = key;
  const bars = {
    type: "bar", orientation: "h", x: srisk, y: places, showlegend: false, hoverinfo: "x",
    marker: { color: rows.map((row) => (row.flags ? "#d9822b" : "#7fa8d1")), pattern: { shape: rows.map((row) => (row.flags ? "/" : "")), fillmode: "overlay", fgcolor: "#fff" } },
  };
  const ticktext = rows.map(({ label }) => plain(label.length > room ? `${label.slice(0, room - 1)}…` : label));
  const columns = [["name", rows.map((row) => row.label)], ["SRISK", srisk], ...(hasEnds ? intervalColumns(low, high) : []), ["flags", rows.map((row) => row.flags)]];
  return draw("largest", [bars, ...(hasEnds ? [{ ...errorBars(low, high, "x"), y: places }] : [])], {
    xaxis: { ...moneyAxis(results), rangemode: "tozero" },
    yaxis: { tickvals: places, ticktext, range: [Math.max(rows.length, 4) - 0.4, -0.6], showgrid: false, zeroline: false, ticklabelstandoff: 6 },
  }, { title: `Largest SRISK on ${results.dates[date]}${key}`, caption, columns });
}

function drawAggregate(answer, stack) {
  const { results, totals } = answer;
  const series = (results.stacks[stack]?.names ?? ["All firms"]).map((name, at) => ({
    name,
    y: totals.map((own) => (stack ? own[stack][at] : own.srisk)),
    stackgroup: "srisk", fillcolor: COLOURS[at] + "d9", line: { width: 0, color: COLOURS[at] },
  })).filter((_, at) => !stack || answer.firms.some((firm) => results.stacks[stack].of[firm] === at));
  const counts = results.dates.map((_, date) => answer.firms.filter((firm) => results.statusOf(firm, date).covered).length);
  const [fewest, most] = [Math.min(...counts), Math.max(...counts)];
  element("aggregate-note").textContent = fewest < most ? `The total is over ${whole(fewest)} to ${whole(most)} firms, so it also moves as firms enter and leave.` : "";
  const [low, high] = [0, 1].map((end) => results.dates.map((_, date) => answer.totalInterval(date)[end]));
  if (low.some(Number.isFinite)) series.push({ ...errorBars(low, high), columns: intervalColumns(low, high) });
  return drawOverTime("aggregate", "Aggregate SRISK", answer, series, { ...moneyAxis(results), rangemode: "tozero" }, true);
}

function drawProbability(answer) {
  const { results } = answer, known = results.probability.filter((value) => value > 0);
  const series = results.markets.map((name, market) => ({ name, y: results.crisisProbability(market), line: { width: 1.5 } }));
  // A logarithmic axis needs two powers of ten to have two ticks.
  const isWide = known.reduce((a, b) => Math.max(a, b)) >= 100 * known.reduce((a, b) => Math.min(a, b));
  const axis = { ...(isWide ? { type: "log", dtick: 1 } : { type: "linear", rangemode: "tozero" }), tickformat: ".2~p", hoverformat: ".3~p" };
  return drawOverTime("probability", "Probability of a crisis", answer, series, axis);
}

function drawChange({ results, date, caption }, parts) {
  const values = [...parts, parts.reduce((total, part) => total + part)];
  const names = [...results.parts, "change"].map((name) => name[0].toUpperCase() + name.slice(1));
  const trace = {
    type: "waterfall",
    x: names,
    y: values,
    measure: [...parts.map(() => "relative"), "total"],
    text: values.map(signed),
    textposition: "outside",
    cliponaxis: false,
    hoverinfo: "skip",
    increasing: { marker: { color: COLOURS[3] } },
    decreasing: { marker: { color: COLOURS[2] } },
    totals: { marker: { color: COLOURS[0] } },
    connector: { line: { color: "#c5cdd6", width: 1 } },
  };
  const title = `Change in SRISK from ${results.dates[date - 1]} to ${results.dates[date]}`;
  const layout = { margin: { l: 8, r: 8, t: 22, b: 8 }, yaxis: moneyAxis(results) };
  return draw("change", [trace], layout, { title, caption, columns: [["part", names], ["change", values]] });
}

function drawFirm(answer, firm) {
  const { results } = answer, cells = results.dates.map((_, date) => answer.cell(firm, date, false));
  const series = (key) => cells.map((cell) => cell[key]);
  const has = (key) => series(key).some(Number.isFinite);
  const line = (key, name) => ({ name, y: series(key), line: { color: COLOURS[0], width: 1.8 } });
  const edge = (key, name) => ({ ...line(key, name), line: { width: 0 }, showlegend: false });
  const of = (what) => `${results.label(firm)}: ${what}`;

  element("firm-name").textContent = results.label(firm);
  element("shortfall-part").hidden = !has("shortfall");
  element("band-text").hidden = !has("low");
  const band = [edge("low", "5%"), { ...edge("high", "95%"), fill: "tonexty", fillcolor: "#1f4e7926" }];
  const marks = { name: "Flagged", mode: "markers", marker: { color: "#d9822b", symbol: "triangle-up", size: 9 }, columns: [["flags", series("flags")]] };
  const doubtful = cells.some((cell) => cell.flags) ? [{ ...marks, y: cells.map((cell) => (cell.flags ? cell.shortfall : NaN)) }] : [];
  if (has("shortfall")) drawOverTime("shortfall", of("capital shortfall"), answer, [...band, line("shortfall", "Expected"), ...doubtful], moneyAxis(results));
  const ends = [series("lrmes_low"), series("lrmes_high")];
  const bars = has("lrmes_low") ? [{ ...errorBars(...ends), columns: intervalColumns(...ends) }] : [];
  element("interval-text").hidden = !bars.length;
  const formats = { lrmes: ".1~%", volatility: ".1~%", correlation: ".2f", leverage: ",.1~f" };
  for (const [key, tickformat] of Object.entries(formats)) {
    const name = key === "lrmes" ? "LRMES" : key;
    element(key).parentElement.hidden = !has(key);
    if (has(key)) drawOverTime(key, of(name), answer, [line(key, name), ...(key === "lrmes" ? bars : [])], { tickformat, rangemode: "tozero" });
  }
}
