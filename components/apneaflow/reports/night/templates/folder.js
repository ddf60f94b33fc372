// Sorts the nights by a column. A night's notes move with it, and an empty cell always comes last.

const table = document.getElementById("nights");
const names = new Intl.Collator(undefined, { numeric: true });

function sortBy(head) {
  const cellOf = (night) => night.rows[0].cells[head.cellIndex];
  const isNumber = "key" in cellOf(table.tBodies[0]).dataset;
  const wasDescending = head.ariaSort ? head.ariaSort === "descending" : !isNumber;
  for (const other of head.parentNode.cells) other.ariaSort = null;
  head.ariaSort = wasDescending ? "ascending" : "descending";
  const keyed = Array.from(table.tBodies, (night) => [cellOf(night).dataset.key ?? cellOf(night).textContent, night]);
  keyed.sort(([a], [b]) => !a - !b || (wasDescending ? 1 : -1) * (isNumber ? a - b : names.compare(a, b)));
  for (const [, night] of keyed) table.append(night);
}

for (const button of table.tHead.querySelectorAll("button")) button.onclick = () => sortBy(button.parentNode);
