"use strict";
const source = document.getElementById("source");
const marks = document.getElementById("marks");
const readout = document.querySelector("output");
const lineHeight = parseFloat(getComputedStyle(source).getPropertyValue("--line"));

function light(lines, text) {
  const tops = lines.split(" ").filter(Boolean).map(line => (line - 1) * lineHeight);
  marks.replaceChildren(...tops.map(top => {
    const mark = document.createElement("div");
    mark.style.top = `${top}px`;
    mark.style.left = `${source.scrollLeft}px`;
    return mark;
  }));
  const isInView = top => top >= source.scrollTop && top + lineHeight <= source.scrollTop + source.clientHeight;
  if (tops.length > 0 && !tops.some(isInView)) source.scrollTop = tops[0] - source.clientHeight / 3;
  readout.textContent = text;
}

document.addEventListener("pointerover", event => {
  const target = event.target.closest("[data-lines]");
  if (target) light(target.dataset.lines, target.dataset.equation ?? "");
});

// The overview of a large matrix has no element for each row, but a list of their lines from top to bottom.
for (const overview of document.querySelectorAll("[data-rows]")) {
  const rows = overview.dataset.rows.split(",");
  overview.addEventListener("pointermove", event => {
    const box = overview.getBoundingClientRect();
    const lines = rows[Math.floor((event.clientY - box.top) / box.height * rows.length)];
    if (lines) light(lines, `${lines.includes(" ") ? "lines" : "line"} ${lines.replaceAll(" ", ", ")}`);
  });
}
