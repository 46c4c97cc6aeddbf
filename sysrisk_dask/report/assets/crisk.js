// The page of CRISK: shows one factor's part, and draws its charts.

const { dates, unit, caption, parts } = JSON.parse(element("data").textContent);
const LINES = {
  crisk: "CRISK", marginal_crisk: "Marginal CRISK", compound_crisk: "Compound CRISK",
  factor_beta: "Factor beta", market_beta: "Market beta",
};

function drawLines(id, title, keys, valuesOf, hoverformat) {
  if (!element(id)) return null;
  const isSingle = dates.length === 1;
  const mode = dates.length > 40 ? "lines" : "lines+markers";
  return draw(id, keys.map((key) => ({ x: dates, y: valuesOf(key), name: LINES[key], mode })), {
    hovermode: "x unified",
    xaxis: { type: "date", showgrid: false, hoverformat: "%Y-%m-%d", ...(isSingle ? { tickvals: dates, tickformat: "%Y-%m-%d" } : {}) },
    yaxis: { hoverformat, tickformat: ",", rangemode: "tozero", title: { text: keys.includes("crisk") ? plain(unit) : "" } },
  }, { title, caption: caption.join(". "), columns: [["date", dates], ...keys.map((key) => [LINES[key], valuesOf(key)])] });
}

function showFactor() {
  const number = element("factor").selectedIndex;
  const shown = document.querySelectorAll(".part");
  shown.forEach((part, at) => { part.hidden = at !== number; });
  const { totals, firms } = parts[number];
  const factor = element("factor").value, firm = shown[number].querySelector("select");
  const ofFirm = (key) => firms[key][firm.selectedIndex];
  shown[number].querySelector(".firm-name").textContent = firm.value;
  return Promise.all([
    drawLines(`totals-${number}`, `Totals: ${factor}`, ["crisk", "marginal_crisk", "compound_crisk"], (key) => totals[key], ",.0f"),
    drawLines(`betas-${number}`, `${firm.value}: betas for ${factor}`, ["factor_beta", "market_beta"], ofFirm, ".2f"),
    drawLines(`money-${number}`, `${firm.value}: CRISK for ${factor}`, ["crisk", "marginal_crisk"], ofFirm, ",.0f"),
  ]);
}

document.addEventListener("change", showFactor);
showFactor().then(() => { document.body.dataset.ready = ""; });
