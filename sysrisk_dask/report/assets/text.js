"use strict";
// Numbers as text, and tables. Users' text goes in through textContent only.

const element = (id) => document.getElementById(id);

function fixed(value, digits) {
  const text = value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return Number.isFinite(value) ? text.replace(/^-(?=[0.]*$)/, "").replace("-", "−") : "";
}
let moneyDigits = 0;
const money = (value) => fixed(value, moneyDigits);
const signed = (value) => (value > 0 ? "+" : "") + money(value);
const whole = (value) => fixed(value, 0);
const percent = (value, digits = 1) => (Number.isFinite(value) ? fixed(100 * value, digits) + "%" : "");
const chance = (value) => `${Number((100 * value).toPrecision(2))}%`;
const span = (low, high, format) => (Number.isFinite(low) ? [...new Set([format(low), format(high)])].join(" – ") : "");
const some = (names, most) => names.slice(0, most).join(", ") + (names.length > most ? ` and ${whole(names.length - most)} more` : "");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// Each column is [key, heading, format, unit]; one without a format holds text.
function fillTable(table, columns, rows) {
  table.tHead.replaceChildren();
  table.tBodies[0].replaceChildren();
  const headings = add(table.tHead, "tr");
  for (const [key, heading, format, unit] of columns) {
    const cell = add(headings, "th", heading);
    Object.assign(cell, { className: format ? "" : "text" }).dataset.key = key;
    if (unit) add(cell, "small", unit);
  }
  return rows.map((row) => {
    const line = add(table.tBodies[0], "tr");
    line.classList.toggle("flagged", Boolean(row.flags));
    for (const [key, , format] of columns) {
      const cell = add(line, "td", format ? format(row[key], row) : key === "status" ? row[key].replaceAll("_", " ") : row[key]);
      Object.assign(cell, { className: format ? "" : "text", title: format ? "" : row[key] }).dataset.key = key;
    }
    return line;
  });
}

function save(name, content) {
  const link = document.createElement("a");
  Object.assign(link, { download: name, href: content instanceof Blob ? URL.createObjectURL(content) : content }).click();
}

// An apostrophe goes before text that a spreadsheet would run as a formula, and the mark tells Excel of UTF-8.
function saveCsv(name, rows) {
  const field = (value) => {
    if (typeof value !== "string") return Number.isFinite(value) ? String(value) : "";
    return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  };
  save(`${name}.csv`, new Blob(["\ufeff", ...rows.map((row) => `${row.map(field).join(",")}\n`)], { type: "text/csv" }));
}
