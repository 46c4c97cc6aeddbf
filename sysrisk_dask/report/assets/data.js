// The figures that the page holds.

function bytes(base64) {
  const text = atob(base64), out = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) out[i] = text.charCodeAt(i);
  return out;
}

// The first character says how many bytes a number has. Like bytes of the numbers were packed together.
function numbers(packed) {
  const width = Number(packed[0]), planes = bytes(packed.slice(1)), count = planes.length / width, out = new Uint8Array(planes.length);
  for (let b = 0; b < width; b++) for (let i = 0; i < count; i++) out[width * i + b] = planes[b * count + i];
  return width === 8 ? new Float64Array(out.buffer) : new Float32Array(out.buffer);
}

class Results {
  static async load(base64) {
    const stream = new Blob([bytes(base64)]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Results(await new Response(stream).json());
  }

  constructor(data) {
    Object.assign(this, data);
    for (const table of [this.history, this.latest, this.others]) {
      for (const name in table) table[name] = numbers(table[name]);
    }
    this.probability = numbers(data.probability);
    for (const end of data.intervals ? ["low", "high"] : []) this.intervals[end] = numbers(data.intervals[end]);
    if (this.gdp) this.gdp.values = numbers(data.gdp.values);
    this.flags = numbers(data.flags);
    this.status = bytes(data.status);
    this.last = this.dates.length - 1;
    this.everyone = this.firms.firm.map((_, firm) => firm);
    this.commonRatio = new Set(this.firms.capital_ratio).size === 1 ? this.firms.capital_ratio[0] : null;
    this.slot = new Map(this.detailed.map((firm, slot) => [firm, slot]));
  }

  label(firm) {
    const id = this.firms.firm[firm], name = this.firms.name[firm];
    return name && name !== id ? `${name} (${id})` : id;
  }

  // Earlier dates are there only for the `detailed` firms.
  figure(name, firm, date) {
    return date === this.last ? this.latest[name][firm] : this.history[name][this.slot.get(firm) * this.dates.length + date];
  }

  statusOf(firm, date) {
    return this.statuses[this.status[date * this.everyone.length + firm]];
  }

  maskOf(firm, date) {
    return this.flags[date * this.everyone.length + firm];
  }

  flagsOf(firm, date) {
    const mask = this.maskOf(firm, date);
    return mask ? this.flagKinds.filter(({ bit }) => mask & bit) : [];
  }

  // In words, what lies behind a cell's flags.
  doubtsOf(firm, date) {
    const day = this.dates[date];
    return this.flagsOf(firm, date).flatMap(({ bit, meaning }) => {
      const told = (this.doubts[firm] ?? []).filter((doubt) => doubt.bit === bit && doubt.first <= day && day <= (doubt.last || day));
      return told.length ? told.map(({ text }) => text) : [`${meaning}.`];
    });
  }

  // A sum over the firms that are not `detailed`. A ratio of null is the report's own.
  ofOthers(name, series, ratio, date) {
    const table = this.others[name];
    if (!table) return 0;
    const step = ratio === null ? 0 : 1 + this.ratios.findIndex((each) => Math.abs(each - ratio) < 1e-9);
    return table[(step * table.length) / (this.ratios.length + 1) + series * this.dates.length + date];
  }

  crisisProbability(market) {
    return this.probability.subarray(market * this.dates.length, (market + 1) * this.dates.length);
  }
}
