// What the page says about its own figures: doubts, coverage and precision.

const MOST_DOUBTS = 40;

function say(id, sentences, isWarning) {
  element(id).querySelector("span").textContent = sentences.filter(Boolean).join(" ");
  element(id).classList.toggle("warn", isWarning);
}

function showDoubts(answer, ranked) {
  const { results, date } = answer, { srisk: total, flagged: inDoubt } = answer.totals[date], list = element("doubts");
  const count = answer.firms.filter((firm) => results.maskOf(firm, date)).length;
  const flagged = ranked.filter((cell) => cell.flags).sort((a, b) => compare(a.liabilities, b.liabilities, -1));
  element("flag-notice").hidden = element("doubts-part").hidden = !count;
  element("no-flags").hidden = count > 0 || !results.isChecked;

  const caps = sum(ranked, (cell) => cell.market_cap);
  const isLarge = (cell) => cell.k * cell.liabilities >= results.large * (total || 0) || cell.market_cap >= results.large * caps;
  const hidden = flagged.filter((cell) => cell.srisk === 0 && isLarge(cell)).map((cell) => cell.label);
  element("flag-notice").querySelector("span span").textContent = [
    `⚑ The figures of ${counted(count, "firm")} are in doubt.`,
    total > 0 ? `${percent(inDoubt / total)} of the total rests on them.` : "",
    hidden.length ? `Large firms that a flag may have pushed out of the total: ${some(hidden, 8)}.` : "",
  ].join(" ");

  list.replaceChildren();
  for (const { firm, label } of flagged.slice(0, MOST_DOUBTS)) {
    const item = add(list, "li");
    add(item, "b", `${label}: `);
    add(item, "span", results.doubtsOf(firm, date).join(" Also, "));
  }
  if (list.children.length < count) add(list, "li", `${whole(count - list.children.length)} more firms are flagged.`);
}

function showCoverage(answer) {
  const { results, date, firms } = answer, list = element("left-out");
  const lacking = firms.filter((firm) => !results.statusOf(firm, date).covered && !results.statusOf(firm, date).absent);
  // The largest come first, since their absence matters most.
  const cap = (firm) => (date === results.last || results.slot.has(firm) ? results.figure("market_cap", firm, date) : NaN);
  const labels = (own) => own.sort((a, b) => compare(cap(a), cap(b), -1)).map((firm) => results.label(firm));
  const several = new Set(firms.map((firm) => results.firms.firm_market[firm])).size > 1;
  say("coverage", [
    lacking.length ? `The total lacks ${counted(lacking.length, "listed firm")}: ${some(labels(lacking), 6)}.` : "Every listed firm is in the total.",
    several && results.severalMarkets,
  ], lacking.length > 0);

  list.replaceChildren();
  for (const status of Object.values(results.statuses).filter(({ label }) => label !== "ok")) {
    const own = firms.filter((firm) => results.statusOf(firm, date) === status);
    if (!own.length) continue;
    const item = add(list, "li");
    add(item, "b", `${status.label.replaceAll("_", " ")} (${whole(own.length)}): `);
    add(item, "span", `${status.meaning}. ${some(labels(own), 30)}.`);
  }
  element("left-out-part").hidden = !list.children.length;
}

function showCertainty({ results, date }, ranked) {
  const replicates = results.intervals?.replicates[date], has = (key) => ranked.some((cell) => Number.isFinite(cell[key]));
  const failed = ranked.filter((cell) => Number.isFinite(cell.lrmes) && Number.isNaN(cell.lrmes_low)).map((cell) => cell.label);
  const rough = ranked.filter((cell) => cell.status === "few_crisis_paths").length;
  const sentences = replicates
    ? [
        `The 90% intervals come from ${whole(replicates)} repeats of the whole estimation, and take the model as right.`,
        has("tier") && "The firms of one tier cannot be told apart: their ranges of ranks overlap.",
        has("tier") && results.markets.length > 1 && "Each market is resampled apart, so the interval of the total is too narrow.",
        !has("tier") && has("srisk_low") && !failed.length && "Ranks, shares and totals have intervals only for all firms together, at their own capital ratios and with no what-if.",
        failed.length && `No interval, since too many repeats found no fit or no crisis: ${some(failed, 8)}.`,
      ]
    : [
        "This date has no intervals.",
        has("lrmes_se") ? "The noise shown is only that of the simulation: the real error of LRMES is far larger, often over ten times." : "The error of LRMES is not shown.",
        "Firms that are close may well be in the wrong order.",
      ];
  say("certainty", [...sentences, rough && `For ${counted(rough, "firm")}, the simulation found too few crises.`], !replicates || failed.length + rough > 0);
}
