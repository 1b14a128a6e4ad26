// One open case, and the saving of its changes. Until the server has them, they also stay in this browser.
const TOKEN = new URLSearchParams(location.search).get("token");
const TAB = crypto.getRandomValues(new Uint32Array(2)).join("-");
const DRAFT_PREFIX = "olfbulb-draft-1-";
const RETRY_MS = 2000;
const [REFUSED, CONFLICT] = [403, 409];

async function call(name, message = {}) {
  const request = { method: "POST", headers: { Authorization: `Bearer ${TOKEN}` }, body: JSON.stringify(message) };
  const response = await fetch(`/api/${name}`, request).catch(() => {
    throw new Error("the server does not answer");
  });
  if (response.ok) return response.json();
  const { status } = response;
  const { error } = await response.json().catch(() => ({}));
  const restarted = "the server was started again, so open the new address that it printed";
  throw Object.assign(new Error(error ?? (status === REFUSED ? restarted : `the server failed (${status})`)), { status });
}

const sameJson = (a, b) => JSON.stringify(a) === JSON.stringify(b);

// The changes that earlier tabs could not save, for this results folder.
function drafts(folder) {
  try {
    return Object.keys(localStorage)
      .filter((key) => key.startsWith(DRAFT_PREFIX))
      .map((key) => ({ key, ...JSON.parse(localStorage.getItem(key)) }))
      .filter((draft) => draft.folder === folder);
  } catch {
    return [];
  }
}

class Session {
  constructor(folder, name, onChange) {
    Object.assign(this, { folder, name, onChange, state: null, canvas: null, scene: null, missing: "", remark: "" });
    Object.assign(this, { pending: {}, sending: null, failure: "", conflict: false, overruling: false, kept: true });
    this.loaded = this.load();
  }

  get changes() {
    return { ...this.sending, ...this.pending };
  }

  get unsaved() {
    return Object.keys(this.changes).length > 0 || this.scene?.mask.stroke.size > 0;
  }

  // `afterSave` loads what this session has just saved, and later changes wait meanwhile.
  async load(afterSave = false) {
    const again = Boolean(this.state);
    try {
      const { state, canvas, missing } = await call("case", { case: this.name });
      // What the reviewer did meanwhile is about the case on the screen, and its save will meet any conflict.
      if (afterSave ? this.pending.mask || this.scene?.mask.stroke.size : this.unsaved) return;
      const [earlier, scene] = [this.scene, canvas && new Scene(canvas, !canvas.of_bulbs)];
      if (scene) {
        scene.mask = new Mask(canvas.grid.shape, canvas.labels);
        scene.probability = dense(canvas.grid.shape, canvas.probability);
        if (sameJson(earlier?.grid, scene.grid)) Object.assign(scene, { cursor: earlier.cursor, middle: earlier.middle });
        delete canvas.image;
      }
      Object.assign(this, { state, canvas, scene, missing, version: state.version, improved: null, remark: "" });
      if (again) this.improve();
    } catch (error) {
      this.missing = `This case cannot be opened: ${error.message}`;
    }
    this.onChange(this);
  }

  // Another tab, another program or a run may have changed the case since it was loaded.
  async refresh() {
    await this.loaded;
    const { version } = this;
    const state = this.state && (await call("state", { case: this.name }).catch(() => this.state));
    if ((!state || state.version !== version) && this.version === version && !this.unsaved) await this.load();
  }

  // The stored crop shows at once. Reading the scan takes longer, and gives back what the crop has clipped.
  improve() {
    const { canvas, scene } = this;
    if (!canvas?.better_in_scan) return null;
    this.improved ??= call("image", { case: this.name, grid: canvas.grid, focus_mm: canvas.focus_mm })
      .then((fields) => scene.setImage(fields))
      .catch((error) => (this.remark = `This is the stored crop, whose brightest voxels are clipped: ${error.message}`))
      .then(() => this.onChange(this));
    return this.improved;
  }

  saveMask() {
    this.change({ mask: { grid: this.canvas.grid, scan: this.canvas.scan, ...this.scene.mask.sparse() } });
  }

  change(fields) {
    Object.assign(this.pending, fields);
    this.keepDraft();
    this.send();
    this.onChange(this);
  }

  // One save at a time, each naming the version that it builds on.
  async send() {
    if (this.sending || this.conflict || !Object.keys(this.pending).length) return;
    clearTimeout(this.retry);
    [this.sending, this.pending] = [this.pending, {}];
    try {
      const { name, version, overruling, sending } = this;
      this.state = await call("save", { case: name, version, overruling, ...sending });
      this.version = this.state.version;
      if (overruling || sending.correction) await this.load(true);
      Object.assign(this, { sending: null, failure: "", overruling: false });
    } catch (error) {
      const saved = error.status === CONFLICT && (await this.alreadySaved());
      Object.assign(this, { pending: saved ? this.pending : this.changes, sending: null });
      Object.assign(this, { failure: saved ? "" : error.message, conflict: !saved && error.status === CONFLICT });
      if (!saved && (!error.status || error.status >= 500)) this.retry = setTimeout(() => this.send(), RETRY_MS);
    }
    this.keepDraft();
    this.onChange(this);
    if (!this.failure) this.send();
  }

  // A save may have arrived although its answer did not.
  async alreadySaved() {
    const { mask, correction, ...words } = this.sending;
    const now = await call("case", { case: this.name }).catch(() => null);
    // An acceptance is about the mask on this screen, whether or not it was drawn here.
    const shown = mask ?? (this.scene && { grid: this.canvas.grid, ...this.scene.mask.sparse() });
    const stored = now?.canvas && { grid: now.canvas.grid, ...now.canvas.labels };
    const sameMask = ["grid", "indices", "values"].every((key) => sameJson(shown?.[key], stored?.[key]));
    if (!now || correction || !sameMask || Object.keys(words).some((key) => words[key] !== now.state[key])) return false;
    Object.assign(this, { state: now.state, version: now.state.version });
    return true;
  }

  async keepMine() {
    const { version } = await call("state", { case: this.name });
    Object.assign(this, { version, conflict: false, overruling: true });
    await this.send();
  }

  async dropMine() {
    clearTimeout(this.retry);
    Object.assign(this, { pending: {}, failure: "", conflict: false, overruling: false });
    this.keepDraft();
    await this.load();
  }

  async restore({ key, version, changes }) {
    await this.loaded;
    if (!this.state || this.unsaved) return;
    if (changes.mask && sameJson(changes.mask.grid, this.canvas?.grid)) {
      this.scene.mask = new Mask(changes.mask.grid.shape, changes.mask);
    }
    this.version = version;
    this.change(changes);
    if (this.kept) localStorage.removeItem(key);
  }

  keepDraft() {
    const [key, { folder, name, version, changes }] = [`${DRAFT_PREFIX}${TAB}-${this.name}`, this];
    try {
      if (Object.keys(changes).length) localStorage.setItem(key, JSON.stringify({ folder, name, version, changes }));
      else localStorage.removeItem(key);
      this.kept = true;
    } catch {
      this.kept = false;
    }
  }
}
