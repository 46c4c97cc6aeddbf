// The controls, the headline and the ranking.

const ROWS = 20;
const MAKE_ROOM = ["beta", "leverage", "market_cap", "srisk_share_low"]; // the columns that give way to intervals

class Page {
  constructor(results) {
    this.results = results;
    const stacks = Object.keys(results.stacks);
    const stack = ["region", "country", "group"].find((by) => stacks.includes(by)) ?? null;
    this.view = { date: results.last, ratio: null, choices: [], moves: results.moves, stack, by: "", sort: null, direction: -1, search: "", rows: ROWS };
    const answer = new Answer(results, this.view);
    this.hasSrisk = answer.totals.some(({ srisk }) => Number.isFinite(srisk));
    moneyDigits = results.moneyDigits;

    results.dates.forEach((day, date) => element("date").prepend(new Option(day, date)));
    for (const by of stacks) element("stack").add(new Option(by, by));
    for (const by of stacks) element("by").add(new Option(by === "country" ? "countries" : `${by}s`, by));
    element("stack-control").hidden = stacks.length < 2;
    element("by-control").hidden = !stacks.length || !this.hasSrisk;
    element("no-srisk").hidden = this.hasSrisk;
    element("ratio").parentElement.hidden = element("move").hidden = !this.hasSrisk;
    element("probability-part").hidden = !results.probability.some((value) => value > 0);
    element("history-part").hidden = !results.last;
    this.questions = new Questions(this);
    this.listen();
    this.update({});
  }

  listen() {
    element("date").onchange = ({ target }) => this.update({ date: Number(target.value) });
    element("ratio").oninput = ({ target }) => this.update({ ratio: target.value / 100 });
    element("ratio-reset").onclick = () => this.update({ ratio: null });
    element("stack").onchange = ({ target }) => this.update({ stack: target.value });
    element("by").onchange = ({ target }) => this.update({ by: target.value, sort: null });
    element("firm").onchange = ({ target }) => this.update({ firm: Number(target.value) });
    element("search").oninput = ({ target }) => this.showRanking({ search: target.value, rows: ROWS });
    element("more").onclick = () => this.showRanking({ rows: this.view.rows * 5 });
    element("save-ranking").onclick = () => this.saveRanking();
    element("ranking").tHead.onclick = ({ target }) => {
      const sort = target.closest("th").dataset.key, first = ["rank", "rank_low", "tier", "label", "status"].includes(sort) ? 1 : -1;
      this.showRanking({ sort, direction: sort === this.view.sort ? -this.view.direction : first });
    };
  }

  update(changes) {
    const { results } = this, view = Object.assign(this.view, changes);
    view.moves = this.questions.possible(view);
    const answer = (this.answer = new Answer(results, view)), firms = answer.ranking();
    // Sums by group need every firm.
    element("by").disabled = answer.listedOn(view.date).length < answer.firms.length;
    view.by = element("by").disabled ? "" : view.by;
    if (!answer.detailed.includes(view.firm)) view.firm = firms.find((cell) => results.slot.has(cell.firm))?.firm ?? answer.detailed[0];
    this.ranked = view.by ? answer.groupRanking(view.by) : firms;
    this.showControls();
    this.showHeadline(firms[0]);
    showDoubts(answer, firms);
    showCoverage(answer);
    showCertainty(answer, firms);
    this.showRanking({});
    this.showChange();

    element("largest-part").hidden = !this.ranked.some((row) => row.srisk > 0);
    element("aggregate-part").hidden = !this.hasSrisk || !answer.hasHistory;
    element("firm-part").hidden = !results.last || view.firm === undefined;
    const isShown = (id) => element(id).offsetParent !== null;
    if (isShown("largest-part")) drawLargest(answer, this.ranked);
    if (isShown("aggregate-part")) drawAggregate(answer, view.stack);
    if (isShown("probability-part")) drawProbability(answer);
    if (isShown("firm-part")) drawFirm(answer, view.firm);
  }

  showControls() {
    const { results, view, answer } = this;
    const own = [...new Set(answer.firms.map((firm) => results.firms.capital_ratio[firm]))].sort((a, b) => a - b);
    const [least, most] = [own[0], own.at(-1)].map((ratio) => `${Number((100 * ratio).toPrecision(6))}%`);
    const ratio = view.ratio !== null ? percent(view.ratio) : least === most ? most : `${least} to ${most}, by firm`;
    element("ratio").value = 100 * (view.ratio ?? own.at(-1));
    element("ratio-text").value = ratio;
    element("ratio-reset").hidden = view.ratio === null;
    const byName = [...answer.detailed].sort((a, b) => results.label(a).localeCompare(results.label(b), "en", { numeric: true }));
    element("firm").replaceChildren(...byName.map((firm) => new Option(results.label(firm), firm)));
    for (const id of ["date", "stack", "firm", "by"]) element(id).value = view[id];
    for (const each of document.querySelectorAll(".on-date")) each.textContent = results.dates[view.date];
    element("scenario").textContent = results.scenarios[view.date];
    element("state").textContent = `On ${results.dates[view.date]}, at a capital ratio of ${ratio}`;
    element("partial").hidden = answer.hasHistory;
    const asked = this.questions.show(view), when = view.moves.length ? `What-ifs are on ${results.dates[view.date]}` : "";
    answer.caption = [...results.caption, `Capital ratio ${ratio}`, ...asked, when].filter(Boolean).join(". ") + ".";
  }

  showHeadline(first) {
    const { results, answer, view: { date } } = this, { srisk, capital_needed } = answer.totals[date];
    const step = srisk - answer.totals[date - 1]?.srisk, gdpShare = srisk / answer.gdpOf(answer.firms, date);
    const covered = answer.firms.filter((firm) => results.statusOf(firm, date).covered).length;
    const markets = results.markets.filter((name) => answer.firms.some((firm) => results.firms.firm_market[firm] === name));
    const chances = markets.map((name) => results.crisisProbability(results.markets.indexOf(name))[date]).filter(Number.isFinite);
    const name = first && (results.firms.name[first.firm] || first.label);
    const interval = span(...answer.totalInterval(date), money), periods = results.gdp?.periods[date];
    const tiles = [
      ["total", "Aggregate SRISK", money(srisk), [results.unit, `over ${counted(covered, "firm")}`].filter(Boolean).join(", "), Number.isFinite(step) && `${signed(step)} since ${results.dates[date - 1]}`],
      this.hasSrisk && ["needed", "New equity that would end it", money(capital_needed), results.unit],
      results.gdp && ["gdp", "SRISK as a share of GDP", percent(gdpShare, 2), `of the firms’ countries${periods ? `, for ${periods}` : ""}`],
      this.hasSrisk
        ? ["first", "Largest shortfall", first?.srisk > 0 ? name : "", first?.share > 0 && `${percent(first.share)} of the total`]
        : ["first", "Largest loss in a crisis", first?.lrmes ? name : "", `LRMES ${percent(first?.lrmes)}`],
      chances.length && ["chance", "Probability of such a crisis", span(Math.min(...chances), Math.max(...chances), chance), chances.length > 1 ? `across ${chances.length} markets` : markets[0]],
    ];
    element("headline").replaceChildren();
    for (const [key, heading, figure, ...details] of tiles.filter(Boolean)) {
      const tile = Object.assign(add(element("headline"), "div"), { id: `tile-${key}` });
      add(tile, "dt", heading);
      const body = add(tile, "dd");
      add(body, "b", figure || (key === "first" ? "none" : "not known"));
      for (const detail of figure ? details.filter(Boolean) : []) add(body, "small", detail);
      if (key === "total" && interval) add(body, "small", `90% interval ${interval}`).id = "total-interval";
    }
  }

  columns() {
    const { results, ranked, view } = this, hasIntervals = results.intervals?.replicates[view.date] > 0;
    const range = (name, heading, format) => [`${name}_low`, heading, (low, cell) => span(low, cell[`${name}_high`], format), "90% interval"];
    return [
      ["rank", "#", whole],
      ["label", view.by ? view.by[0].toUpperCase() + view.by.slice(1) : "Firm"],
      ["srisk", "SRISK", money, results.unit],
      range("srisk", "SRISK", money),
      range("rank", "Rank", whole),
      ["tier", "Tier", whole],
      ["share", "Share", (share) => percent(share)],
      range("srisk_share", "Share", percent),
      ["gdp_share", "Of GDP", (share) => percent(share, 2)],
      ["capital_needed", "New equity", money, "needed"],
      ["covered", "Firms", whole],
      ["shortfall", "Shortfall", money],
      ["lrmes", "LRMES", (lrmes) => percent(lrmes)],
      hasIntervals ? range("lrmes", "LRMES", percent) : ["lrmes_se", "Noise", (noise) => (Number.isFinite(noise) ? `± ${percent(noise, 2)}` : "")],
      ["beta", "Beta", (beta) => fixed(beta, 2)],
      ["leverage", "Leverage", (leverage) => fixed(leverage, 1)],
      ["market_cap", "Market cap", money],
      ["status", "Status"],
      ["flags", "Flags"],
    ].filter(([key, , format]) => ranked.some((row) => (format ? Number.isFinite(row[key]) : row[key] && row[key] !== "ok")));
  }

  showRanking(changes) {
    const { results, ranked } = this, view = Object.assign(this.view, changes), all = this.columns();
    const columns = all.filter(([key]) => !(all.some(([own]) => own === "lrmes_low") && MAKE_ROOM.includes(key)));
    const wanted = view.search.trim().toLowerCase();
    const text = ({ firm, label }) => [label, ...GROUPINGS.map((by) => results.firms[by][firm])].join(" ");
    const found = ranked.filter((row) => text(row).toLowerCase().includes(wanted));
    if (view.sort) found.sort((a, b) => compare(a[view.sort], b[view.sort], view.direction));

    const shown = found.slice(0, view.rows);
    fillTable(element("ranking"), columns, shown).forEach((line, at) => {
      const { firm, share } = shown[at];
      line.style.setProperty("--bar", `${(100 * share) / ranked[0].share || 0}%`);
      if (view.by) return;
      line.title = results.doubtsOf(firm, view.date).join("\n");
      line.classList.toggle("chosen", firm === view.firm && results.last > 0);
      if (!results.slot.has(firm)) return;
      line.onclick = () => {
        this.update({ firm });
        element("firm-part").scrollIntoView({ block: "center" });
      };
    });
    element("ranking").querySelector(`th[data-key="${view.sort}"]`)?.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    element("more").hidden = shown.length === found.length;
    element("ranking-note").textContent = `${whole(shown.length)} of ${whole(found.length)} rows${wanted ? ` that match “${view.search.trim()}”` : ""}.`;
  }

  // All rows, under the names that `sysrisk rank` uses.
  saveRanking() {
    const names = { label: this.view.by || "firm", share: "srisk_share", shortfall: "capital_shortfall", covered: "firms_covered" };
    const keys = this.columns().flatMap(([key]) => (key.endsWith("_low") ? [key, key.replace("_low", "_high")] : [key]));
    const day = this.results.dates[this.view.date];
    saveCsv(`ranking-${day}`, [["date", ...keys.map((key) => names[key] ?? key)], ...this.ranked.map((row) => [day, ...keys.map((key) => row[key])])]);
  }

  showChange() {
    const { results, view, answer } = this;
    element("change-part").hidden = !view.date || !this.hasSrisk || !answer.hasChange;
    if (element("change-part").hidden) return;
    element("date-before").textContent = results.dates[view.date - 1];
    const { parts, firms } = answer.change();
    const movers = firms.filter((cell) => cell.change).sort((a, b) => Math.abs(b.change) - Math.abs(a.change));
    const columns = [["label", "Largest moves"], ["before", "Before", money], ["srisk", "Now", money], ["change", "Change", signed]];
    fillTable(element("movers"), columns, movers.slice(0, 7));
    drawChange(answer, parts);
  }
}

Results.load(element("data").textContent).then((results) => {
  new Page(results);
  document.body.dataset.ready = "true";
});
