"use strict";
// Each long table gets a search box. A row of a table is one line of its markup, with its labels first.
const MOST = 40;
const ENTITIES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&#39;": "'", "&#34;": '"', "&nbsp;": " " };
// Letters that are not a plain one with an accent, as they are typed on a keyboard that lacks them.
const LETTERS = { ł: "l", ø: "o", đ: "d", ð: "d", ħ: "h", ı: "i", æ: "ae", œ: "oe", ß: "ss", þ: "th", "’": "'", "‘": "'" };
const folded = (text) =>
  text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\0-~]/g, (one) => LETTERS[one] ?? one);

function rowsOf(panel) {
  const body = panel.querySelector("script, tbody");
  return body.innerHTML.trim().split("\n").map((html) => {
    const labels = html.slice(0, html.lastIndexOf("</th>")).replace(/<[^>]*>/g, "\t");
    return { html, labels: folded(labels.replace(/&[#\w]+;/g, (entity) => ENTITIES[entity] ?? entity)) + "\t" };
  });
}

// A label that is just what was typed comes before one that starts so, and that before any other.
function matches(rows, wanted) {
  const words = wanted.split(/\s+/);
  const rank = (row) => (row.labels.includes(`\t${wanted}\t`) ? 0 : row.labels.includes(`\t${wanted}`) ? 1 : 2);
  return rows.filter((row) => words.every((word) => row.labels.includes(word))).sort((a, b) => rank(a) - rank(b));
}

for (const box of document.querySelectorAll(".find")) {
  const [input, status, results] = ["input", "[role=status]", ".found"].map((part) => box.querySelector(part));
  const panels = [...box.parentElement.querySelectorAll(".long")];
  let rows;
  box.hidden = false;
  input.addEventListener("input", () => {
    const wanted = folded(input.value.trim());
    results.replaceChildren();
    status.textContent = "";
    if (!wanted) return;
    rows ??= panels.map(rowsOf);
    panels.forEach((panel, place) => {
      const found = matches(rows[place], wanted);
      const count = found.length === 1 ? "1 row" : `${found.length.toLocaleString("en")} rows`;
      status.textContent = found.length > MOST ? `${count} found. These are the first ${MOST}.` : `${count} found.`;
      if (!found.length) return;
      const table = panel.querySelector("table");
      const [frame, copy] = [table.parentElement.cloneNode(), table.cloneNode()];
      copy.append(...[table.caption, table.tHead].filter(Boolean).map((part) => part.cloneNode(true)));
      copy.createTBody().innerHTML = found.slice(0, MOST).map((row) => row.html).join("");
      frame.hidden = false;
      frame.ariaLabel += ", rows found";
      frame.append(copy);
      results.append(frame);
    });
  });
}
