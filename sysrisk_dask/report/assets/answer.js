// The figures under the reader's choice of firms, capital ratio and what-ifs, as `sysrisk rank` and `change` give them.

const JOINT = ["rank_low", "rank_high", "srisk_share_low", "srisk_share_high", "tier"];
const sum = (rows, of) => rows.reduce((total, row) => total + (of(row) || 0), 0);
// A sum over no firm is missing, not 0.
const sumOf = (cells, key) => (cells.some((cell) => Number.isFinite(cell[key])) ? sum(cells, (cell) => cell[key]) : NaN);

// Missing figures come last in either direction.
function compare(a, b, direction) {
  if (typeof a === "string") return direction * a.localeCompare(b);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
  return direction * (a - b);
}

function amountOf({ kind, firm, amount, isShare }, results, date) {
  return isShare ? amount * results.figure(kind === "raised" ? "market_cap" : "liabilities", firm, date) : amount;
}

class Answer {
  // A choice is {kind, label, firms}, and a move {kind, firm, amount, isShare}. Moves apply on the date alone.
  constructor(results, { date, ratio, choices, moves }) {
    Object.assign(this, { results, date, ratio });
    const [only, without] = ["only", "exclude"].map((kind) => new Set(choices.filter((own) => own.kind === kind).flatMap((own) => own.firms)));
    this.firms = results.everyone.filter((firm) => (!only.size || only.has(firm)) && !without.has(firm));
    this.detailed = this.firms.filter((firm) => results.slot.has(firm));
    this.moved = new Map();
    for (const move of moves) {
      this.moved.set(move.firm, { ...this.moved.get(move.firm), [move.kind]: amountOf(move, results, date) });
    }
    const others = this.firms.length - this.detailed.length, allOthers = results.everyone.length - results.detailed.length;
    this.hasOthers = others > 0;
    this.hasHistory = !others || others === allOthers;
    this.hasChange = this.hasHistory && moves.every(({ firm }) => results.slot.has(firm));
    this.isOwnRatio = ratio === null || (results.commonRatio !== null && Math.abs(results.commonRatio - ratio) < 1e-9);
    const kept = new Set(this.firms);
    this.dropped = results.everyone.filter((firm) => !kept.has(firm));
    this.totals = results.dates.map((_, each) => this.totalsOn(each));
  }

  // The intervals of ranks, shares and totals were drawn for all firms as they were run, and hold for nothing else.
  isAsRun(date) {
    const { results } = this;
    return this.isOwnRatio && !(date === this.date && this.moved.size) && !this.dropped.some((firm) => results.statusOf(firm, date).covered);
  }

  listedOn(date) {
    return date === this.results.last ? this.firms : this.detailed;
  }

  money(firm, date) {
    const { results } = this, move = (date === this.date && this.moved.get(firm)) || {};
    const k = this.ratio ?? results.firms.capital_ratio[firm], lrmes = results.figure("lrmes", firm, date);
    const market_cap = results.figure("market_cap", firm, date) + (move.raised ?? 0);
    const liabilities = results.figure("liabilities", firm, date) - (move.shed ?? 0);
    const shortfall = k * liabilities - (1 - k) * market_cap * (1 - lrmes), srisk = Math.max(shortfall, 0);
    const capital_needed = srisk === 0 ? 0 : srisk / ((1 - k) * Math.max(1 - lrmes, 0));
    return { firm, k, lrmes, market_cap, liabilities, shortfall, srisk, capital_needed };
  }

  totalsOn(date) {
    const { results, ratio } = this, others = this.hasOthers && date !== results.last;
    const start = (name, series = 0) => (!others ? 0 : this.hasHistory ? results.ofOthers(name, series, ratio, date) : NaN);
    const totals = { srisk: start("srisk"), capital_needed: start("capital_needed"), flagged: start("flagged") };
    const stacks = Object.keys(results.stacks);
    for (const by of stacks) totals[by] = results.stacks[by].names.map((_, series) => start(by, series));
    let covered = others && start("covered") > 0;
    for (const firm of this.listedOn(date)) {
      const { srisk, capital_needed } = this.money(firm, date);
      if (Number.isNaN(srisk)) continue;
      covered = true;
      totals.srisk += srisk;
      totals.capital_needed += capital_needed || 0;
      if (results.maskOf(firm, date)) totals.flagged += srisk;
      for (const by of stacks) totals[by][results.stacks[by].of[firm]] += srisk;
    }
    for (const key of covered ? [] : Object.keys(totals)) totals[key] = stacks.includes(key) ? totals[key].map(() => NaN) : NaN;
    return totals;
  }

  totalInterval(date) {
    const { intervals } = this.results;
    return intervals?.replicates[date] && this.isAsRun(date) ? [intervals.low[date], intervals.high[date]] : [NaN, NaN];
  }

  // Of the countries that these firms are in.
  gdpOf(firms, date) {
    const { gdp } = this.results;
    if (!gdp) return NaN;
    const width = gdp.values.length / this.results.dates.length;
    return [...new Set(firms.map((firm) => gdp.economy[firm]))].reduce((total, at) => total + gdp.values[date * width + at], 0);
  }

  cell(firm, date, isAsRun = this.isAsRun(date)) {
    const { results } = this, cell = { label: results.label(firm), status: results.statusOf(firm, date).label };
    for (const name in results.latest) cell[name] = JOINT.includes(name) && !isAsRun ? NaN : results.figure(name, firm, date);
    Object.assign(cell, this.money(firm, date));
    const shortfall = (loss) => cell.k * cell.liabilities - (1 - cell.k) * cell.market_cap * (1 - loss);
    return Object.assign(cell, {
      flags: results.flagsOf(firm, date).map(({ label }) => label.replaceAll("_", " ")).join(", "),
      low: shortfall(cell.loss_q05),
      high: shortfall(cell.loss_q95),
      srisk_low: Math.max(shortfall(cell.lrmes_low), 0),
      srisk_high: Math.max(shortfall(cell.lrmes_high), 0),
      leverage: (cell.liabilities + cell.market_cap) / cell.market_cap,
      gdp_share: cell.srisk / this.gdpOf([firm], date),
    });
  }

  ranking() {
    const { date } = this, isAsRun = this.isAsRun(date);
    const rows = this.listedOn(date).map((firm) => this.cell(firm, date, isAsRun)).filter((cell) => cell.status !== "not_listed");
    return this.ranked(rows.sort((a, b) => compare(a.shortfall, b.shortfall, -1) || compare(a.lrmes, b.lrmes, -1)));
  }

  groupRanking(by) {
    const { results, date } = this, groups = new Map();
    for (const firm of this.listedOn(date)) {
      const label = results.firms[by][firm] || "(not given)";
      (groups.get(label) ?? groups.set(label, []).get(label)).push(this.money(firm, date));
    }
    const rows = [...groups].map(([label, cells]) => {
      const srisk = sumOf(cells, "srisk"), flagged = cells.filter(({ firm }) => results.maskOf(firm, date));
      return {
        label, srisk, capital_needed: sumOf(cells, "capital_needed"), covered: cells.filter((cell) => cell.srisk >= 0).length,
        gdp_share: srisk / this.gdpOf(cells.map(({ firm }) => firm), date), flags: flagged.length ? `${flagged.length} flagged` : "",
      };
    });
    return this.ranked(rows.sort((a, b) => compare(a.srisk, b.srisk, -1) || compare(a.label, b.label, 1)));
  }

  ranked(rows) {
    const total = this.totals[this.date].srisk;
    return rows.map((row, place) => Object.assign(row, { rank: Number.isNaN(row.srisk) ? NaN : place + 1, share: row.srisk / (total === 0 ? 1 : total) }));
  }

  // The change since the date before, in `results.parts`, and each detailed firm's own.
  change() {
    const { results, date, ratio } = this;
    const parts = results.parts.map((_, series) => (this.hasOthers ? results.ofOthers("change", series, ratio, date) : 0));
    const firms = this.detailed.map((firm) => {
      const a = this.money(firm, date - 1), b = this.money(firm, date), { k } = b;
      const scale = a.srisk > 0 !== b.srisk > 0 ? (b.srisk - a.srisk) / (b.shortfall - a.shortfall) : Number(b.srisk > 0);
      const own = [
        scale * k * (b.liabilities - a.liabilities),
        -scale * (1 - k) * (1 - (a.lrmes + b.lrmes) / 2) * (b.market_cap - a.market_cap),
        ((scale * (1 - k) * (a.market_cap + b.market_cap)) / 2) * (b.lrmes - a.lrmes),
      ].map((part) => (Number.isNaN(a.srisk + b.srisk) ? 0 : part));
      [...own, Number.isNaN(a.srisk) ? b.srisk : 0, Number.isNaN(b.srisk) ? -a.srisk : 0].forEach((part, at) => { parts[at] += part || 0; });
      const flags = results.maskOf(firm, date) || results.maskOf(firm, date - 1);
      return { label: results.label(firm), flags, before: a.srisk, srisk: b.srisk, change: (b.srisk || 0) - (a.srisk || 0) };
    });
    return { parts, firms };
  }
}
