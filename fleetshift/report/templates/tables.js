// Sorting by a click on a heading, and a search box above long tables.
const LONG = 15;
const collator = new Intl.Collator("en", { numeric: true });

function amount(cell) {
  const value = parseFloat(cell.textContent.replace("−", "-").replace(/[$,]/g, ""));
  return Number.isNaN(value) ? -Number.MAX_VALUE : value;
}

function sortBy(table, heading) {
  const words = heading.classList.contains("text");
  const rising = heading.ariaSort ? heading.ariaSort === "descending" : words;
  const compare = words ? (a, b) => collator.compare(a.textContent, b.textContent) : (a, b) => amount(a) - amount(b);
  const cells = [...table.tBodies[0].rows].map((row) => row.cells[heading.cellIndex]);
  cells.sort((a, b) => (rising ? compare(a, b) : compare(b, a)));
  for (const cell of cells) table.tBodies[0].append(cell.parentElement);
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = rising ? "ascending" : "descending";
}

function addSearch(table) {
  const rows = [...table.tBodies[0].rows];
  const box = Object.assign(document.createElement("input"), { type: "search", ariaLabel: "Search the table" });
  box.placeholder = `Search ${rows.length.toLocaleString("en")} rows`;
  box.addEventListener("input", () => {
    for (const row of rows) row.hidden = !row.textContent.toLowerCase().includes(box.value.trim().toLowerCase());
  });
  table.parentElement.before(box);
}

for (const table of document.querySelectorAll(".table > table")) {
  for (const heading of table.tHead.rows[0].cells) {
    const button = Object.assign(document.createElement("button"), { textContent: heading.textContent });
    button.addEventListener("click", () => sortBy(table, heading));
    heading.replaceChildren(button);
  }
  if (table.tBodies[0].rows.length > LONG) addSearch(table);
}
