// Three linked views along the voxel axes. As in radiology, the subject's right is on the left of the screen.
const PLANES = {
  coronal: { axes: [0, 2], through: 1, letters: "RLSI" },
  axial: { axes: [0, 1], through: 2, letters: "RLAP" },
  sagittal: { axes: [1, 2], through: 0, letters: "PASI" },
};
const COLOURS = { [LEFT]: "#3caaff", [RIGHT]: "#ff6e3c" };
const LETTER_COLOURS = { L: COLOURS[LEFT], R: COLOURS[RIGHT] };
const BULBS_FIELD_MM = 26;
// The small views show more, since a bulb is long from front to back.
const SMALL_VIEW_FACTOR = 1.3;
const WHEEL_STEP_PX = 50;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const colourOf = (label) => COLOURS[label] ?? `hsl(${(label * 137) % 360} 100% 65%)`;

// An image as the server sends it, with the place in it that the reviewer looks at.
class Scene {
  constructor(fields, whole = false) {
    const { shape, affine } = fields.grid;
    this.grid = fields.grid;
    this.spacing = [0, 1, 2].map((axis) => Math.hypot(affine[0][axis], affine[1][axis], affine[2][axis]));
    this.start = fields.cursor_voxel ?? fields.focus_voxel;
    this.home = whole ? shape.map((size) => (size - 1) / 2) : fields.focus_voxel;
    this.fieldMm = whole ? Math.max(...shape.map((size, axis) => size * this.spacing[axis])) : BULBS_FIELD_MM;
    Object.assign(this, { whole, moved: false, mask: null, probability: null });
    this.setImage(fields);
    this.reset();
  }

  setImage({ image, window }) {
    const text = atob(image);
    this.image = new Uint16Array(text.length / 2);
    for (let i = 0; i < this.image.length; i++) this.image[i] = text.charCodeAt(2 * i) | (text.charCodeAt(2 * i + 1) << 8);
    this.window = window;
  }

  reset() {
    this.moveCursor(this.start);
    this.middle = [...this.home];
  }

  moveCursor(point) {
    this.moved = point !== this.start;
    this.cursor = point.map((index, axis) => clamp(Math.round(index), 0, this.grid.shape[axis] - 1));
  }

  cursorMm() {
    return this.grid.affine.slice(0, 3).map((row) => this.cursor.reduce((sum, i, axis) => sum + row[axis] * i, row[3]));
  }
}

const slider = (id) => byId(id).valueAsNumber;
const nudge = (id, by) => (byId(id).valueAsNumber += by);

class View {
  constructor(name, viewer) {
    Object.assign(this, PLANES[name], { name, viewer, canvas: byId(name), hover: null, drag: null, wheeled: 0 });
    this.canvas.onpointerdown = (event) => this.press(event);
    this.canvas.onpointermove = (event) => this.move(event);
    this.canvas.onpointerup = this.canvas.onpointercancel = () => this.release();
    this.canvas.onpointerleave = () => {
      this.hover = null;
      viewer.draw();
    };
    this.canvas.oncontextmenu = (event) => event.preventDefault();
    this.canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  get scene() {
    return this.viewer.scene;
  }

  // Screen pixels per voxel, across and up.
  get scale() {
    const wider = this === this.viewer.large || this.scene.whole ? 1 : SMALL_VIEW_FACTOR;
    const side = Math.min(this.canvas.clientWidth, this.canvas.clientHeight);
    return this.axes.map((axis) => (side / (this.scene.fieldMm * wider)) * 2 ** slider("zoom") * this.scene.spacing[axis]);
  }

  toScreen(across, up) {
    const [{ middle }, { scale, axes, canvas }] = [this.scene, this];
    return [
      canvas.clientWidth / 2 + (across - middle[axes[0]]) * scale[0],
      canvas.clientHeight / 2 - (up - middle[axes[1]]) * scale[1],
    ];
  }

  pointOf(event) {
    const [{ middle, cursor }, { scale, axes, canvas }] = [this.scene, this];
    const box = canvas.getBoundingClientRect();
    const point = [...cursor];
    point[axes[0]] = middle[axes[0]] + (event.clientX - box.left - canvas.clientWidth / 2) / scale[0];
    point[axes[1]] = middle[axes[1]] - (event.clientY - box.top - canvas.clientHeight / 2) / scale[1];
    return point;
  }

  press(event) {
    if (!this.scene) return;
    event.preventDefault();
    document.activeElement.blur();
    this.canvas.setPointerCapture(event.pointerId);
    const brush = this.viewer.brush && !event.shiftKey;
    const kind = event.button === 1 || event.altKey ? "pan" : brush ? "draw" : event.button === 2 ? "window" : "cursor";
    this.drag = { kind, scene: this.scene, erasing: event.button === 2, last: event };
    this.move(event);
  }

  move(event) {
    const { scene, drag, viewer } = this;
    if (!scene) return;
    const point = (this.hover = this.pointOf(event));
    if (drag?.scene === scene) {
      const last = this.pointOf(drag.last);
      if (drag.kind === "pan") for (const axis of this.axes) scene.middle[axis] += last[axis] - point[axis];
      if (drag.kind === "window") {
        nudge("window", (event.clientX - drag.last.clientX) / 200);
        nudge("level", (event.clientY - drag.last.clientY) / 300);
      }
      if (drag.kind === "draw") viewer.stroke(last, point, this.axes, drag.erasing);
      if (drag.kind === "draw" || drag.kind === "cursor") scene.moveCursor(point);
      drag.last = event;
    }
    viewer.draw();
  }

  release() {
    if (this.drag?.kind === "draw") this.viewer.onStrokeEnd();
    if (this.drag?.kind === "cursor") this.viewer.follow();
    this.drag = null;
  }

  wheel(event) {
    event.preventDefault();
    if (!this.scene) return;
    const pixels = event.deltaY * (event.deltaMode ? WHEEL_STEP_PX : 1);
    if (event.ctrlKey || event.metaKey) {
      const before = this.pointOf(event);
      nudge("zoom", -clamp(pixels / 100, -0.25, 0.25));
      const after = this.pointOf(event);
      for (const axis of this.axes) this.scene.middle[axis] += before[axis] - after[axis];
    } else if (Math.abs((this.wheeled += pixels)) >= WHEEL_STEP_PX) {
      // One notch of a wheel is one slice, and a touchpad's many small steps add up to one.
      this.viewer.step(this.through, -Math.sign(this.wheeled));
      this.wheeled = 0;
    }
    this.viewer.draw();
  }

  draw() {
    const { canvas, scene } = this;
    const ratio = window.devicePixelRatio;
    Object.assign(canvas, { width: canvas.clientWidth * ratio, height: canvas.clientHeight * ratio });
    if (!scene) return;
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    const [black, white] = scene.window;
    const width = (white - black) * slider("window");
    const darkest = black + (white - black) * slider("level") - width / 2;
    this.drawSlice(pen, scene.image, byId("smooth").checked, (value) => {
      const grey = ((value - darkest) * 255) / width;
      return [grey, grey, grey, 255];
    });
    if (scene.probability && byId("probability").checked) {
      this.drawSlice(pen, scene.probability, false, (value) => [255, value * 0.9, 255 - value, value && 50 + value / 2.5]);
    }
    if (scene.mask && byId("outline").checked) this.drawMask(pen);
    this.drawCursor(pen);
    this.drawText(pen);
  }

  // Reads the slice through the cursor, with 0 beyond its edges.
  reader(array) {
    const { shape } = this.scene.grid;
    const strides = [shape[1] * shape[2], shape[2], 1];
    const [first, [a, b]] = [this.scene.cursor[this.through] * strides[this.through], this.axes];
    const inside = (across, up) => across >= 0 && up >= 0 && across < shape[a] && up < shape[b];
    return (across, up) => (inside(across, up) ? array[first + across * strides[a] + up * strides[b]] : 0);
  }

  drawSlice(pen, array, smooth, colour) {
    const [width, height] = this.axes.map((axis) => this.scene.grid.shape[axis]);
    const [pixels, read] = [new ImageData(width, height), this.reader(array)];
    for (let row = 0; row < height; row++) {
      for (let x = 0; x < width; x++) pixels.data.set(colour(read(x, height - 1 - row)), 4 * (row * width + x));
    }
    const slice = Object.assign(document.createElement("canvas"), { width, height });
    slice.getContext("2d").putImageData(pixels, 0, 0);
    Object.assign(pen, { imageSmoothingEnabled: smooth, imageSmoothingQuality: "high" });
    pen.drawImage(slice, ...this.toScreen(-0.5, height - 0.5), width * this.scale[0], height * this.scale[1]);
  }

  drawMask(pen) {
    const [width, height] = this.axes.map((axis) => this.scene.grid.shape[axis]);
    const read = this.reader(this.scene.mask.labels);
    const regions = new Map();
    for (let across = 0; across < width; across++) {
      for (let up = 0; up < height; up++) {
        const label = read(across, up);
        if (label) (regions.get(label) ?? regions.set(label, []).get(label)).push([across, up]);
      }
    }
    for (const [label, cells] of regions) this.drawCells(pen, cells, colourOf(label), 2, this.viewer.brush ? 0.18 : 0);
  }

  // The outline runs along the voxels' edges, so it shows exactly what is counted.
  drawCells(pen, cells, colour, lineWidth, fill) {
    const own = new Set(cells.map(String));
    const [edges, area, [w, h]] = [new Path2D(), new Path2D(), this.scale];
    for (const [across, up] of cells) {
      const [x, y] = this.toScreen(across - 0.5, up + 0.5);
      area.rect(x, y, w, h);
      const sides = [[-1, 0, x, y, 0, h], [1, 0, x + w, y, 0, h], [0, 1, x, y, w, 0], [0, -1, x, y + h, w, 0]];
      for (const [a, b, fromX, fromY, alongX, alongY] of sides) {
        if (own.has(`${across + a},${up + b}`)) continue;
        edges.moveTo(fromX, fromY);
        edges.lineTo(fromX + alongX, fromY + alongY);
      }
    }
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth, lineCap: "square", globalAlpha: fill });
    pen.fill(area);
    pen.globalAlpha = 1;
    pen.stroke(edges);
  }

  drawCursor(pen) {
    const { scene, viewer, axes, canvas } = this;
    const [x, y] = this.toScreen(...axes.map((axis) => scene.cursor[axis]));
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    // On the crop the lines stop well short of the cursor, so that they hide no bulb.
    const gap = scene.whole ? 6 : 0.3 * Math.min(width, height);
    const lines = `M0 ${y}H${x - gap}M${x + gap} ${y}H${width}M${x} 0V${y - gap}M${x} ${y + gap}V${height}`;
    Object.assign(pen, { strokeStyle: "#7dff8a99", lineWidth: 1 });
    pen.stroke(new Path2D(lines));
    const point = this.hover ?? (this === viewer.large ? scene.cursor : null);
    if (viewer.brush && point) {
      const cells = brushVoxels(point, axes, slider("width")).map((voxel) => axes.map((axis) => voxel[axis]));
      this.drawCells(pen, cells, viewer.brush.erasing ? "white" : colourOf(viewer.brush.label), 1, 0.25);
    }
  }

  drawText(pen) {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const write = (text, x, y, font, colour, textAlign) => {
      Object.assign(pen, { font, textAlign, textBaseline: "middle", fillStyle: colour, strokeStyle: "black" });
      Object.assign(pen, { lineWidth: 3, lineJoin: "round" });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    };
    const places = [[14, height / 2], [width - 14, height / 2], [width / 2, 14], [width / 2, height - 14]];
    [...this.letters].forEach((letter, index) => {
      const font = letter in LETTER_COLOURS ? "bold 22px system-ui, sans-serif" : "14px system-ui, sans-serif";
      write(letter, ...places[index], font, LETTER_COLOURS[letter] ?? "white", "center");
    });
    const slice = `${this.scene.cursor[this.through] + 1}/${this.scene.grid.shape[this.through]}`;
    write(`${this.name} ${slice}`, 6, 12, "12px system-ui, sans-serif", "white", "left");
    if (this === this.viewer.large && this.scene.probability && byId("probability").checked) {
      write("probability: purple is low, yellow is high", width - 6, 12, "12px system-ui, sans-serif", "white", "right");
    }
    const mm = this.scene.whole ? 20 : 2;
    const length = (mm * this.scale[0]) / this.scene.spacing[this.axes[0]];
    write(`${mm} mm`, 6, height - 18, "12px system-ui, sans-serif", "white", "left");
    pen.fillRect(6, height - 9, length, 2);
  }
}

// `brush` is null or { label, erasing }.
class Viewer {
  constructor(onDraw, onStrokeEnd) {
    Object.assign(this, { onDraw, onStrokeEnd, scene: null, brush: null, waiting: false });
    this.views = Object.keys(PLANES).map((name) => new View(name, this));
    this.enlarge(this.views[0]);
    new ResizeObserver(() => this.draw()).observe(byId("views"));
  }

  enlarge(view = this.views[(this.views.indexOf(this.large) + 1) % this.views.length]) {
    this.large = view;
    for (const each of this.views) each.canvas.classList.toggle("large", each === view);
    this.draw();
  }

  // Fills the gap between two pointer events, which a fast stroke leaves.
  stroke(from, to, axes, erasing = false) {
    if (!this.brush) return;
    const steps = Math.ceil(2 * Math.max(...axes.map((axis) => Math.abs(to[axis] - from[axis])), 0.1));
    for (let step = 0; step <= steps; step++) {
      const point = to.map((index, axis) => index + ((from[axis] - index) * step) / steps);
      this.scene.mask.apply(brushVoxels(point, axes, slider("width")), this.brush.label, erasing || this.brush.erasing);
    }
  }

  step(axis, by) {
    this.scene.moveCursor(this.scene.cursor.map((index, own) => index + by * (own === axis)));
    this.follow();
  }

  // Brings the cursor back into a view that it has left.
  follow() {
    const { cursor, middle } = this.scene;
    for (const view of this.views) {
      [view.canvas.clientWidth, view.canvas.clientHeight].forEach((side, index) => {
        const [axis, reach] = [view.axes[index], (0.48 * side) / view.scale[index]];
        middle[axis] = clamp(middle[axis], cursor[axis] - reach, cursor[axis] + reach);
      });
    }
    this.draw();
  }

  draw() {
    if (this.waiting) return;
    this.waiting = true;
    requestAnimationFrame(() => {
      this.waiting = false;
      for (const view of this.views) view.draw();
      this.onDraw();
    });
  }
}
