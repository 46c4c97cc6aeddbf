// The reader's choices of firms and what-ifs: the forms that take them, and the chips that show them.

const GROUPINGS = ["group", "country", "region"];
const MOVES = { raised: ["raises", "equity", "market_cap", "market cap"], shed: ["sheds", "debt", "liabilities", "liabilities"] };

class Questions {
  constructor(page) {
    const { results } = page;
    Object.assign(this, { page, results, names: new Map() });
    const enter = (name, label, firm) => (this.names.get(name) ?? this.names.set(name, { label, firms: [] }).get(name)).firms.push(firm);
    for (const by of GROUPINGS) {
      results.firms[by].forEach((label, firm) => label && enter(`${by}: ${label}`, `the ${by} ${label}`, firm));
    }
    for (const firm of results.everyone) enter(results.label(firm), results.label(firm), firm);
    for (const name of this.names.keys()) element("choices").append(new Option(name));
    for (const [form, take] of [["choose", this.choose], ["move", this.move]]) {
      element(form).onsubmit = (event) => {
        event.preventDefault();
        const problem = take.call(this, event.submitter.value);
        Object.assign(element("ask-error"), { textContent: problem ?? "", hidden: !problem });
        if (!problem) element(form).reset();
      };
    }
  }

  // As in the list, or a firm's own id or name, or a bare group.
  find(id) {
    const typed = element(id).value.trim(), is = (text) => typed && text.toLowerCase() === typed.toLowerCase(), { firms } = this.results;
    const firm = [firms.firm.indexOf(typed), firms.firm.findIndex(is), firms.name.findIndex(is)].find((at) => typed && at >= 0);
    if (firm !== undefined) return { label: this.results.label(firm), firms: [firm] };
    return [...this.names].find(([name]) => is(name) || is(name.replace(/^(group|country|region): /, "")))?.[1];
  }

  choose(kind) {
    const found = this.find("choice"), { view } = this.page;
    if (!found) return "That is no firm, group, country or region of this report. Pick one from the list.";
    const choices = [...view.choices.filter(({ label }) => label !== found.label), { kind, ...found }];
    const { firms } = new Answer(this.results, { ...view, choices });
    if (!firms.length) return "That would leave no firm.";
    return this.page.update({ choices, moves: view.moves.filter(({ firm }) => firms.includes(firm)) });
  }

  move(kind) {
    const found = this.find("mover"), { view, answer } = this.page, [firm] = found?.firms ?? [];
    if (found?.label !== this.results.label(firm) || !answer.listedOn(view.date).includes(firm)) return "Pick one of the firms in the ranking.";
    const typed = element("amount").value.trim().match(/^(\d{1,3}(?:,\d{3})+|\d+)(\.\d+)? ?(%?)$/);
    if (!typed) return "Write the amount as 5000 or 5,000.5, or as a percentage such as 10%.";
    const amount = Number(typed[1].replaceAll(",", "") + (typed[2] ?? "")) / (typed[3] ? 100 : 1);
    const move = { kind, firm, amount, isShare: Boolean(typed[3]) };
    return this.problemWith(move, view.date) ?? this.page.update({ moves: [...view.moves.filter((own) => own.firm !== firm || own.kind !== kind), move] });
  }

  problemWith(move, date) {
    const [, , key, words] = MOVES[move.kind], has = this.results.figure(key, move.firm, date), name = this.results.label(move.firm);
    if (!Number.isFinite(has)) return `This report has no ${words} for ${name} on this date.`;
    return move.kind === "shed" && amountOf(move, this.results, date) > has ? `${name} owes only ${money(has)} on this date.` : undefined;
  }

  // What-ifs that the date does not allow are taken back, and the reader is told.
  possible(view) {
    const problems = view.moves.map((move) => this.problemWith(move, view.date)), told = problems.filter(Boolean).join(" ");
    Object.assign(element("ask-error"), { textContent: told && `A what-if was taken back. ${told}`, hidden: !told });
    element("ask").open ||= Boolean(told);
    return view.moves.filter((_, at) => !problems[at]);
  }

  // Returns them in words.
  show({ choices, moves, date }) {
    const chips = [
      ...choices.map((own) => [`${own.kind === "only" ? "Only" : "Without"} ${own.label}`, { choices: choices.filter((other) => other !== own) }]),
      ...moves.map((own) => {
        const [verb, what] = MOVES[own.kind];
        return [`What if ${this.results.label(own.firm)} ${verb} ${money(amountOf(own, this.results, date))} of ${what}`, { moves: moves.filter((other) => other !== own) }];
      }),
    ];
    element("chips").replaceChildren();
    for (const [text, without] of chips) {
      const chip = Object.assign(add(element("chips"), "span", text), { className: "chip" });
      Object.assign(add(chip, "button", "×"), { type: "button", ariaLabel: `Undo: ${text}`, onclick: () => this.page.update(without) });
    }
    return chips.map(([text]) => text);
  }
}
