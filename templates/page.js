// Adds sorting and search to tables. The page is whole without it.
"use strict";

const SEARCHABLE_FROM = 4;
const collator = new Intl.Collator("en", { numeric: true });

// A cell without a number has no place in the order, so it stays at the end either way.
function compare(a, b, direction) {
  if (a.classList.contains("text")) return direction * collator.compare(a.textContent, b.textContent);
  const [one, other] = [a.dataset.key, b.dataset.key];
  return one && other ? direction * (one - other) : !one - !other;
}

function addSorting(table) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    if (!heading.textContent) return;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const before = heading.getAttribute("aria-sort");
      // Names start from A, and numbers from the largest.
      const ascending = before ? before === "descending" : heading.classList.contains("text");
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      const rows = [...table.tBodies[0].rows];
      rows.sort((a, b) => compare(a.cells[column], b.cells[column], ascending ? 1 : -1));
      table.tBodies[0].append(...rows);
    });
  });
}

function addSearch(frame, rows) {
  const [bar, input, count] = ["div", "input", "output"].map((name) => document.createElement(name));
  bar.className = "search";
  input.type = "search";
  input.placeholder = "Search";
  input.ariaLabel = `Search ${frame.firstElementChild.ariaLabel}`;
  // Tooltips and remedies hold the same words in many rows, so they are not searched.
  const textOf = (cell) => (cell.querySelector("summary") ?? cell).textContent.toLowerCase();
  const texts = rows.map((row) => [...row.querySelectorAll("td.text")].map(textOf).join(" "));
  // A word is found by its start, so that "protected" does not find "unprotected".
  const has = (text, word) => text.split(word).slice(0, -1).some((before) => !/[a-z]$/.test(before));
  const total = `${rows.length.toLocaleString("en")} rows`;
  count.value = total;
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/).filter((word) => word);
    rows.forEach((row, index) => (row.hidden = !words.every((word) => has(texts[index], word))));
    count.value = input.value ? `${rows.filter((row) => !row.hidden).length} of ${total} match “${input.value}”` : total;
  });
  frame.querySelector(".count")?.remove();
  bar.append(input, count);
  frame.prepend(bar);
}

for (const frame of document.querySelectorAll(".interactive")) {
  const table = frame.querySelector("table");
  const rows = [...table.tBodies[0].rows];
  addSorting(table);
  if (rows.length >= SEARCHABLE_FROM) addSearch(frame, rows);
}

// Paper cannot be opened, so it gets the remedies of the short tables.
addEventListener("beforeprint", () =>
  document.querySelectorAll(".table:not(.interactive) details").forEach((details) => (details.open = true)));
