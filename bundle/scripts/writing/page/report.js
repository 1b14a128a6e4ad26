"use strict";
const ROW_PX = 26;
const PAPER = { low: 13, mean: 54, high: 111 };
const COLUMNS = [
  { key: "case", title: "Case", width: "25%" },
  { key: "left_mm3", title: "Left", digits: 1 },
  { key: "right_mm3", title: "Right", digits: 1 },
  { key: "total_mm3", title: "Total", digits: 1 },
  { key: "cv", title: "CV", digits: 2 },
  { key: "concern", title: "Flags", width: "26%" },
  { key: "decision", title: "Decision", width: "13%" },
];
const byId = (id) => document.getElementById(id);
const collator = new Intl.Collator(undefined, { numeric: true });
const compact = new Intl.NumberFormat("en", { notation: "compact" });
const cases = JSON.parse(byId("data").textContent);
const measured = cases.filter((c) => c.status === "ok");
let storageWorks = true;

function stored(action) {
  try {
    return action(window.localStorage);
  } catch {
    storageWorks = false;
    return null;
  }
}

for (const c of cases) {
  c.decision = stored((storage) => storage.getItem(`olfbulb-1-${c.key}`)) || "";
  c.kind = c.status !== "ok" ? "failed" : c.flags ? "flagged" : "";
  c.concern = [...(c.status === "ok" ? [] : ["failed"]), ...c.flags.split(";")].filter(Boolean).join(", ");
}
const rank = (c) => ["failed", "flagged", ""].indexOf(c.kind);
let order = { key: "concern", sign: 1 };
let shown = [];
let selected = null;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function compare(a, b) {
  if (order.key === "concern") return order.sign * (rank(a) - rank(b)) || collator.compare(a.case, b.case);
  const [x, y] = [a[order.key], b[order.key]];
  if (x === null || y === null) return (x === null) - (y === null);
  return order.sign * (typeof x === "number" ? x - y : collator.compare(x, y));
}

function arrange() {
  const wanted = byId("filter").value.toLowerCase();
  shown = cases.filter((c) => `${c.case} ${c.concern} ${c.decision}`.toLowerCase().includes(wanted)).sort(compare);
  COLUMNS.forEach((column, index) => {
    const direction = column.key !== order.key ? "none" : order.sign > 0 ? "ascending" : "descending";
    byId("headings").children[index].setAttribute("aria-sort", direction);
  });
  select(shown[0] || null);
}

// Only the rows in view exist, between two spacers, so the size of the cohort does not matter.
function drawRows() {
  const scroller = byId("scroller");
  const first = Math.max(Math.min(Math.floor(scroller.scrollTop / ROW_PX), shown.length) - 5, 0);
  const last = Math.min(first + Math.ceil(scroller.clientHeight / ROW_PX) + 10, shown.length);
  const spacer = (count) => {
    const row = element("tr", "");
    row.style.height = `${count * ROW_PX}px`;
    return row;
  };
  const rows = shown.slice(first, last).map((c) => {
    const row = element("tr", "", `case ${c.kind} ${c === selected ? "selected" : ""}`);
    for (const { key, digits } of COLUMNS) {
      const cell = digits ? element("td", c[key]?.toFixed(digits) ?? "", "number") : element("td", c[key]);
      cell.title = cell.textContent;
      row.append(cell);
    }
    row.onclick = () => select(c);
    return row;
  });
  byId("rows").replaceChildren(spacer(first), ...rows, spacer(shown.length - last));
}

function select(c) {
  selected = c;
  const scroller = byId("scroller");
  const top = Math.max(shown.indexOf(c), 0) * ROW_PX;
  drawRows();
  scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top + 3 * ROW_PX - scroller.clientHeight), top);
  drawRows();
  drawCase();
  drawSides();
  drawSummary();
}

function drawCase() {
  const c = selected;
  byId("name").textContent = c ? c.case : "No case matches";
  byId("picture").hidden = c?.status !== "ok";
  if (c?.status === "ok") {
    byId("picture").src = `./${encodeURIComponent(c.case)}/${byId("outline").checked ? "qc.png" : "qc_plain.jpg"}`;
  }
  const notes = c ? [c.message, ...Object.entries(c.reasons).map(([flag, why]) => `${flag}: ${why}`)] : [];
  byId("notes").replaceChildren(...notes.filter(Boolean).map((note) => element("li", note)));
  for (const id of ["accept", "reject"]) byId(id).setAttribute("aria-pressed", c?.decision === id);
}

function drawSummary() {
  const count = (key, value) => cases.filter((c) => c[key] === value).length;
  byId("summary").textContent = [
    `${cases.length} cases, ${count("kind", "flagged")} flagged, ${count("kind", "failed")} failed`,
    `${count("decision", "accept")} accepted, ${count("decision", "reject")} rejected`,
    `weights: ${[...new Set(cases.map((c) => c.weights))].join(", ")}`,
    ...(storageWorks ? [] : ["this browser cannot keep decisions: export them before you close the page"]),
  ].join(" · ");
}

function move(step) {
  select(shown[Math.min(Math.max(shown.indexOf(selected) + step, 0), shown.length - 1)] || null);
}

function decide(decision) {
  if (!selected) return;
  selected.decision = decision;
  stored((storage) => storage.setItem(`olfbulb-1-${selected.key}`, decision));
  move(decision ? 1 : 0);
}

function exportDecisions() {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    return `"${value.replace(/^(?= *[=+\-@\t\r\n])/, "'").replaceAll('"', '""')}"`;
  };
  const keys = ["case", "decision", "status", "left_mm3", "right_mm3", "total_mm3", "flags", "weights"];
  const lines = [keys.join(","), ...cases.map((c) => keys.map((key) => cell(c[key])).join(","))];
  const href = URL.createObjectURL(new Blob([`${lines.join("\n")}\n`], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "review.csv" }).click();
}

function axes(canvas, xMost, yMost) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio];
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  const x = (value) => 36 + (value / xMost) * (width - 50);
  const y = (value) => height - 20 - (value / yMost) * (height - 28);
  const line = (x0, y0, x1, y1, dashes = []) => {
    pen.setLineDash(dashes);
    pen.stroke(new Path2D(`M${x(x0)} ${y(y0)}L${x(x1)} ${y(y1)}`));
  };
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#4a5565", strokeStyle: "#4a5565" });
  for (let tick = 0; tick <= 4; tick++) {
    pen.textAlign = "center";
    pen.fillText(compact.format((xMost * tick) / 4), x((xMost * tick) / 4), height - 5);
    pen.textAlign = "right";
    pen.fillText(compact.format((yMost * tick) / 4), 31, y((yMost * tick) / 4) + 4);
  }
  line(0, 0, xMost, 0);
  line(0, 0, 0, yMost);
  return { pen, x, y, line };
}

const roundedUp = (values, least, step) => Math.ceil(values.reduce((a, b) => Math.max(a, b), least) / step) * step;

function drawHistogram() {
  const most = roundedUp(measured.map((c) => c.total_mm3 + 0.01), 120, 40);
  const counts = Array(24).fill(0);
  const bin = most / counts.length;
  for (const c of measured) counts[Math.floor(c.total_mm3 / bin)]++;
  const tallest = roundedUp(counts, 4, 4);
  const { pen, x, y, line } = axes(byId("histogram"), most, tallest);
  const ofBulbs = !byId("paper").hidden;
  pen.fillStyle = "#1b7a3d1c";
  if (ofBulbs) pen.fillRect(x(PAPER.low), y(tallest), x(PAPER.high) - x(PAPER.low), y(0) - y(tallest));
  pen.fillStyle = "#1f5fae";
  counts.forEach((count, index) => pen.fillRect(x(index * bin), y(count), x(bin) - x(0) - 1, y(0) - y(count)));
  if (ofBulbs) line(PAPER.mean, 0, PAPER.mean, tallest, [4, 3]);
}

function drawSides() {
  const most = roundedUp(measured.map((c) => Math.max(c.left_mm3, c.right_mm3)), 60, 20);
  const { pen, x, y, line } = axes(byId("sides"), most, most);
  line(0, 0, most, most, [4, 3]);
  for (const c of measured.filter((c) => c.left_mm3 !== null)) {
    pen.fillStyle = c.flags ? "#e07b00cc" : "#1f5fae99";
    pen.fillRect(x(c.left_mm3) - 2, y(c.right_mm3) - 2, 4, 4);
  }
  pen.setLineDash([]);
  if (selected?.status === "ok") pen.strokeRect(x(selected.left_mm3) - 5, y(selected.right_mm3) - 5, 10, 10);
  byId("sides").onclick = (event) => {
    const distance = (c) => Math.hypot(x(c.left_mm3) - event.offsetX, y(c.right_mm3) - event.offsetY);
    const [nearest] = measured.filter((c) => distance(c) < 10).sort((a, b) => distance(a) - distance(b));
    if (nearest) select(nearest);
  };
}

for (const { key, title, width, digits } of COLUMNS) {
  const heading = element("th", "", digits ? "number" : "");
  heading.style.width = width || "";
  heading.append(element("button", title));
  heading.onclick = () => {
    order = { key, sign: order.key === key ? -order.sign : 1 };
    arrange();
  };
  byId("headings").append(heading);
}
const KEYS = {
  a: () => decide("accept"),
  r: () => decide("reject"),
  u: () => decide(""),
  o: () => byId("outline").click(),
  j: () => move(1),
  k: () => move(-1),
  arrowdown: () => move(1),
  arrowup: () => move(-1),
};
document.onkeydown = (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.target === byId("filter") || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
};
byId("accept").onclick = KEYS.a;
byId("reject").onclick = KEYS.r;
byId("clear").onclick = KEYS.u;
byId("outline").onchange = drawCase;
byId("export").onclick = exportDecisions;
byId("filter").oninput = arrange;
byId("scroller").onscroll = drawRows;
window.onresize = () => [drawRows, drawHistogram, drawSides].forEach((draw) => draw());
arrange();
drawHistogram();
