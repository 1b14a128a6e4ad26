// Ties the table, the viewer and the open cases to the controls and the keys.
const COLUMNS = [
  { key: "case", title: "Case" },
  { key: "total_mm3", title: "Total", digits: 1, width: "58px" },
  { key: "concern", title: "Flags", width: "142px" },
  { key: "verdict", title: "Review", width: "78px" },
];
const TOOLS = {
  look: null,
  "paint-left": { label: LEFT, erasing: false },
  "paint-right": { label: RIGHT, erasing: false },
  "erase-left": { label: LEFT, erasing: true },
  "erase-right": { label: RIGHT, erasing: true },
};
const GRAVE_FLAGS = /^(invalid|stale|unused)_/;
const OPEN_CASES = 8;
// A reviewer who only passes a case must not make the server read its scan.
const DWELL_MS = 150;

const sessions = new Map();
const rows = new Map();
const viewer = new Viewer(drawVolumes, endStroke);
const table = new CaseTable(COLUMNS, showCase);
let cohort = null;
let session = null;
let tool = "look";
let notice = null;
let spaceHeld = false;
// While a centre is chosen: { scene, message }. The message covers the views.
let head = null;

function sessionOf(name) {
  const wanted = sessions.get(name) ?? new Session(cohort.folder, name, changed);
  sessions.delete(name);
  sessions.set(name, wanted);
  for (const [other, old] of [...sessions].slice(0, -OPEN_CASES)) {
    if (!old.unsaved && old !== session) sessions.delete(other);
  }
  return wanted;
}

async function showCase(row) {
  if (row && row.case === session?.name) return;
  endStroke();
  const known = sessions.has(row?.case);
  const own = (session = row && sessionOf(row.case));
  leaveCentre();
  render();
  if (!own) return;
  await (known ? own.refresh() : own.loaded);
  await new Promise((resolve) => setTimeout(resolve, DWELL_MS));
  if (session !== own) return;
  history.replaceState(null, "", `#${new URLSearchParams({ case: own.name })}`); // a reload comes back here
  if (own.state?.status === "failed" && !own.canvas && !head) chooseCentre();
  const next = sessionOf(table.neighbour(1)?.case ?? own.name);
  await Promise.all([own.improve(), next.loaded]);
  if (session === own) next.improve();
}

function describe(row) {
  row.concern = [...(row.status === "ok" ? [] : ["failed"]), ...row.flags];
  row.kind = row.status !== "ok" ? "failed" : row.flags.length ? "flagged" : "";
  row.verdict = [row.decision, row.source === "corrected" ? "corrected" : ""].filter(Boolean);
  return row;
}

// The list shows only what the server has saved.
function changed(own) {
  if (own.state && rows.has(own.name)) {
    describe(Object.assign(rows.get(own.name), own.state));
    table.measure();
  }
  if (own.state?.warning) notice = { text: own.state.warning };
  if (own.state) own.state.warning = "";
  render();
}

async function loadCases() {
  cohort = await call("cases");
  if (cohort.warning) notice = { text: cohort.warning };
  rows.clear();
  for (const row of cohort.cases) rows.set(row.case, describe(row));
  table.show([...rows.values()], session?.name ?? new URLSearchParams(location.hash.slice(1)).get("case"));
}

// Runs an action that talks to the server, and shows why if it fails.
async function attempt(action) {
  try {
    await action();
  } catch (error) {
    notice = { text: error.message };
  }
  render();
}

function render() {
  const { state, canvas, changes = {} } = session ?? {};
  const editable = Boolean(canvas?.editable) && !head && !changes.correction;
  viewer.scene = head ? head.scene : session?.scene;
  viewer.brush = editable ? TOOLS[tool] : null;
  viewer.draw();

  byId("name").textContent = session?.name ?? "No case matches";
  const cover = head ? head.message : !session || session.scene ? "" : session.missing || state?.message || "Loading…";
  Object.assign(byId("cover"), { textContent: cover, hidden: !cover });
  const decision = changes.decision ?? state?.decision;
  const pressed = { accept: decision === "accept", reject: decision === "reject", clear: decision === "" };
  for (const id in TOOLS) pressed[id] = id === (editable ? tool : "look");
  for (const id in pressed) byId(id).setAttribute("aria-pressed", pressed[id]);
  const enabled = {
    ...Object.fromEntries([...Object.keys(TOOLS).slice(1), "width"].map((id) => [id, editable])),
    ...Object.fromEntries(["accept", "reject", "clear", "note"].map((id) => [id, state && !head?.running])),
    undo: editable && session.scene.mask.done.length,
    redo: editable && session.scene.mask.undone.length,
    centre: state && !head,
    forget: !head?.running,
    cancel: !head?.running,
  };
  for (const id in enabled) byId(id).disabled = !enabled[id];
  const shown = {
    drawing: !head,
    centring: head,
    forget: state?.centre_mm,
    cancel: canvas,
    swap: editable && state.reasons.invalid_correction?.includes("swapped"),
    confirm: state?.reasons.stale_correction,
    discard: state?.has_correction,
  };
  for (const id in shown) byId(id).hidden = !shown[id];
  const note = changes.note ?? state?.note ?? "";
  if (byId("note").value !== note) byId("note").value = note;
  renderNotes();
  renderSaving();
}

function renderNotes() {
  const { state, remark } = session ?? {};
  const failed = state?.status === "failed";
  const notes = [
    [state?.message && (failed ? `Failed: ${state.message}` : state.message), failed],
    ...Object.entries(state?.reasons ?? {}).map(([flag, why]) => [`${flag}: ${why}`, GRAVE_FLAGS.test(flag)]),
    [remark],
    [state?.centre_mm && `The centre was chosen by a reviewer: ${millimetres(state.centre_mm)}`],
    [state?.saved && `Last saved by ${state.saved}`],
  ];
  const items = notes.filter(([text]) => text).sort((a, b) => Boolean(b[1]) - Boolean(a[1]));
  byId("notes").replaceChildren(...items.map(([text, grave]) => element("li", text, grave ? "grave" : "")));
}

function renderSaving() {
  const all = [...sessions.values()];
  const failed = all.filter((each) => each.failure);
  const text = failed.length ? "Not saved" : all.some((each) => each.unsaved) ? "Saving…" : "All changes saved";
  Object.assign(byId("status"), { textContent: text, className: failed.length ? "unsaved" : "" });

  const alerts = failed.map((own) => {
    if (own.conflict) {
      const actions = { "Save mine over it": () => own.keepMine(), "Drop mine and load it": () => own.dropMine() };
      return { text: `Not saved: ${own.failure} since you opened it.`, actions };
    }
    const kept = own.kept ? `This browser keeps it until a review runs on port ${location.port} again.` : "Keep this tab open.";
    const actions = { "Try again": () => own.send(), "Drop the change": () => own.dropMine() };
    return { text: `Not saved: your change to ${own.name}, because ${own.failure}. ${kept}`, actions };
  });
  if (notice) alerts.push({ ...notice, actions: { Close: () => (notice = null) } });
  // Rebuilding equal alerts would take a button away between its press and its release.
  const content = JSON.stringify(alerts);
  if (byId("alerts").dataset.content !== content) {
    byId("alerts").dataset.content = content;
    byId("alerts").replaceChildren(...alerts.map(alertElement));
  }

  const count = (word) => table.cases.filter((row) => row.verdict.includes(word)).length;
  const open = table.cases.filter((row) => !row.decision).length;
  const counts = `${count("accept")} accepted, ${count("reject")} rejected, ${open} undecided`;
  const parts = cohort && [`${rows.size} cases: ${counts}`, `${count("corrected")} corrected`, `weights: ${cohort.weights}`];
  byId("summary").textContent = parts?.join(" · ") ?? "Loading…";
}

function alertElement({ text, actions, plain }) {
  const alert = element("div", "", plain ? "plain" : "");
  const button = ([title, action]) => Object.assign(element("button", title), { onclick: () => attempt(action) });
  alert.append(element("span", text), ...Object.entries(actions).map(button));
  return alert;
}

const millimetres = (point) => `${point.map((mm) => mm.toFixed(1)).join(", ")} mm (RAS)`;

// Follows every stroke, so it counts the voxels here.
function drawVolumes() {
  const { state, canvas, scene, changes } = session ?? {};
  let volumes = state ?? {};
  const unreadable = state?.reasons.invalid_correction && !state.reasons.invalid_correction.includes("swapped");
  if (canvas?.editable && (!unreadable || changes.mask)) {
    const [left_mm3, right_mm3] = [LEFT, RIGHT].map((label) => scene.mask.count(label) * canvas.voxel_mm3);
    volumes = { left_mm3, right_mm3, total_mm3: left_mm3 + right_mm3 };
  }
  for (const id of ["left_mm3", "right_mm3", "total_mm3"]) byId(id).value = volumes[id]?.toFixed(1) ?? "–";
  const automatic = state?.automatic.total_mm3?.toFixed(1);
  const source = state?.source === "corrected" ? `corrected${automatic ? ` from ${automatic}` : ""}` : "automatic";
  byId("source").textContent = !state ? "" : state.total_mm3 === null ? "not counted" : source;
  byId("voxels").value = `${slider("width")} voxel${slider("width") > 1 ? "s" : ""}`;
  byId("run").disabled = !head?.scene?.moved || Boolean(head.running);
  byId("point").value = head?.scene ? millimetres(head.scene.cursorMm()) : "";
}

function endStroke() {
  if (session?.scene?.mask.endStroke()) session.saveMask();
}

function retrace(direction) {
  endStroke();
  if (session.scene.mask[direction]()) session.saveMask();
}

function decide(decision) {
  endStroke();
  session.change({ decision });
  if (decision && !session.failure) table.move(1);
}

function resetView() {
  for (const id of ["zoom", "window", "level"]) byId(id).value = byId(id).defaultValue;
}

async function chooseCentre() {
  endStroke();
  const own = (head = { scene: null, message: "Reading the whole scan…" });
  viewer.enlarge(viewer.views.at(-1));
  resetView();
  render();
  try {
    Object.assign(own, { scene: new Scene(await call("head", { case: session.name }), true), message: "" });
  } catch (error) {
    own.message = `The scan cannot be shown: ${error.message}`;
  }
  render();
}

async function segmentAgain(centre_mm) {
  const [own, chosen] = [session, head];
  if (own.unsaved) throw new Error("Wait until this case's changes are saved.");
  Object.assign(chosen, { running: true, message: "Segmenting…" });
  render();
  try {
    await call("centre", { case: own.name, version: own.version, centre_mm });
    if (head === chosen) leaveCentre();
  } finally {
    Object.assign(chosen, { running: false, message: "" });
    await own.load();
  }
  if (own.state.source === "corrected") {
    notice = { text: `${own.name} keeps its correction. "Back to automatic" shows the new mask.`, plain: true };
  }
}

function leaveCentre() {
  if (head) viewer.enlarge(viewer.views[0]);
  head = null;
  resetView();
}

async function importDecisions() {
  const [file] = byId("file").files;
  const text = await file.text();
  byId("file").value = "";
  const { summary } = await call("import", { name: file.name, text });
  await Promise.all([...sessions.values()].map((each) => each.refresh()));
  await loadCases();
  notice = { text: summary, plain: true };
}

const CLICKS = {
  ...Object.fromEntries(Object.keys(TOOLS).map((id) => [id, () => useTool(id)])),
  undo: () => retrace("undo"),
  redo: () => retrace("redo"),
  accept: () => decide("accept"),
  reject: () => decide("reject"),
  clear: () => decide(""),
  swap: () => [session.scene.mask.swapSides(), endStroke()],
  confirm: () => session.change({ correction: "confirm" }),
  discard: () => session.change({ correction: "discard" }),
  reset: () => [viewer.scene?.reset(), resetView()],
  centre: chooseCentre,
  run: () => segmentAgain(head.scene.cursorMm()),
  forget: () => segmentAgain(null),
  cancel: leaveCentre,
  import: () => byId("file").click(),
  help: () => byId("keys").showModal(),
  close: () => byId("keys").close(),
};

function useTool(id) {
  tool = id;
  if (TOOLS[id]) byId("outline").checked = true; // nobody should draw blind
}

function stamp() {
  if (spaceHeld && viewer.brush) viewer.stroke(viewer.scene.cursor, viewer.scene.cursor, viewer.large.axes);
}

function stepCursor(axis, by) {
  if (!viewer.scene) return;
  viewer.large.hover = null;
  viewer.step(axis, by);
  stamp();
}

const press = (id) => () => byId(id).offsetParent && byId(id).click();
const BUTTON_KEYS = {
  ...{ a: "accept", r: "reject", u: "clear", c: "centre", Enter: "run", Escape: "cancel", "?": "help" },
  ...{ m: "look", 1: "paint-left", 2: "paint-right", 3: "erase-left", 4: "erase-right" },
  ...{ o: "outline", p: "probability", s: "smooth", 0: "reset" },
};
const KEYS = {
  ...Object.fromEntries(Object.entries(BUTTON_KEYS).map(([key, id]) => [key, press(id)])),
  j: () => table.move(1),
  k: () => table.move(-1),
  n: () => byId("note").focus(),
  "/": () => byId("filter").focus(),
  v: () => viewer.enlarge(),
  "[": () => nudge("width", -1),
  "]": () => nudge("width", 1),
  "+": () => nudge("zoom", 0.25),
  "=": () => nudge("zoom", 0.25),
  "-": () => nudge("zoom", -0.25),
  w: (event) => nudge("window", event.shiftKey ? 0.08 : -0.08),
  l: (event) => nudge("level", event.shiftKey ? 0.04 : -0.04),
  ArrowLeft: () => stepCursor(viewer.large.axes[0], -1),
  ArrowRight: () => stepCursor(viewer.large.axes[0], 1),
  ArrowDown: () => stepCursor(viewer.large.axes[1], -1),
  ArrowUp: () => stepCursor(viewer.large.axes[1], 1),
  PageDown: () => stepCursor(viewer.large.through, -1),
  PageUp: () => stepCursor(viewer.large.through, 1),
  ",": () => stepCursor(viewer.large.through, -1),
  ".": () => stepCursor(viewer.large.through, 1),
  " ": () => [(spaceHeld = true), (viewer.large.hover = null), stamp()],
};

document.onkeydown = (event) => {
  const { target } = event;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (byId("keys").open) return;
  if (target === byId("note") || target === byId("filter")) {
    if (key === "Enter" || key === "Escape") target.blur();
    return;
  }
  // A control that was reached with Tab keeps its own keys.
  if (target.matches("button, input") && /^( |Enter|Arrow.*)$/.test(key)) return;
  // Some keyboards type [ and ] with AltGr, which counts as Ctrl and Alt.
  const command = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key);
  const undoing = { z: press(event.shiftKey ? "redo" : "undo"), y: press("redo") };
  const action = command ? undoing[key] : KEYS[key];
  if (!action) return;
  event.preventDefault();
  if (!(event.repeat && "ar".includes(key))) action(event); // a held key must not decide unseen cases
  viewer.draw();
};
document.onkeyup = (event) => event.key === " " && releaseSpace();
window.onblur = releaseSpace;

function releaseSpace() {
  spaceHeld = false;
  endStroke();
}

for (const id in CLICKS) {
  byId(id).onclick = () => {
    attempt(CLICKS[id]);
    render();
  };
}
// After a click, the space bar and the arrows belong to the image again.
document.addEventListener("click", ({ detail, target }) => {
  if (detail && target.closest("button, label")) document.activeElement.blur();
});
for (const id of ["outline", "probability", "smooth", "zoom", "window", "level", "width"]) {
  byId(id).oninput = () => viewer.draw();
}
byId("note").oninput = () => session.change({ note: byId("note").value });
byId("file").onchange = () => attempt(importDecisions);
window.onfocus = () => session?.refresh();
window.onbeforeunload = (event) => {
  if ([...sessions.values()].some((each) => each.unsaved)) event.preventDefault();
};

attempt(async () => {
  await loadCases();
  for (const draft of drafts(cohort.folder).filter(({ name }) => rows.has(name))) {
    await sessionOf(draft.name).restore(draft);
  }
});
