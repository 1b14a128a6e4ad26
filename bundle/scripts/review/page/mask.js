// A label map with undo and redo. Its axes run to the subject's left, front and top; the last is the fastest.
const LEFT = 1;
const RIGHT = 2;

const flatIndex = (shape, [i, j, k]) => (i * shape[1] + j) * shape[2] + k;
const inGrid = (shape, voxel) => voxel.every((index, axis) => index >= 0 && index < shape[axis]);

function dense(shape, { indices, values }) {
  const array = new Uint8Array(shape[0] * shape[1] * shape[2]);
  indices.forEach((index, place) => (array[index] = values[place]));
  return array;
}

class Mask {
  constructor(shape, sparse) {
    Object.assign(this, { shape, labels: dense(shape, sparse), done: [], undone: [], stroke: new Map() });
    this.marked = new Set(sparse.indices);
  }

  // The volumes and a save need only the few marked voxels.
  count(label) {
    return [...this.marked].filter((index) => this.labels[index] === label).length;
  }

  sparse() {
    const indices = [...this.marked].sort((a, b) => a - b);
    return { indices, values: indices.map((index) => this.labels[index]) };
  }

  // An eraser takes only its own side. A brush also paints over the other.
  apply(voxels, label, erasing) {
    for (const voxel of voxels.filter((voxel) => inGrid(this.shape, voxel))) {
      const index = flatIndex(this.shape, voxel);
      if (!erasing || this.labels[index] === label) this.set(index, erasing ? 0 : label);
    }
  }

  swapSides() {
    for (const index of [...this.marked]) this.set(index, LEFT + RIGHT - this.labels[index]);
  }

  set(index, label) {
    if (this.labels[index] === label) return;
    if (!this.stroke.has(index)) this.stroke.set(index, this.labels[index]);
    this.labels[index] = label;
    if (label) this.marked.add(index);
    else this.marked.delete(index);
  }

  // Each of these three returns whether the mask has changed.
  endStroke() {
    if (!this.stroke.size) return false;
    this.done.push(this.takeStroke());
    this.undone = [];
    return true;
  }

  undo() {
    return this.replay(this.done, this.undone);
  }

  redo() {
    return this.replay(this.undone, this.done);
  }

  replay(from, to) {
    if (!from.length || this.stroke.size) return false;
    for (const [index, label] of from.pop()) this.set(index, label);
    to.push(this.takeStroke());
    return true;
  }

  takeStroke() {
    const { stroke } = this;
    this.stroke = new Map();
    return stroke;
  }
}

// A disc in the plane of `axes`, `width` voxels across. An even one lies about the voxel corner nearest to `point`.
function brushVoxels(point, axes, width) {
  const middle = axes.map((axis) => (width % 2 ? Math.round(point[axis]) : Math.floor(point[axis]) + 0.5));
  const reach = (width - 1) / 2;
  const voxels = [];
  for (let a = -reach; a <= reach; a++) {
    for (let b = -reach; b <= reach; b++) {
      if (Math.hypot(a, b) > reach + 0.25) continue;
      const voxel = point.map(Math.round);
      [voxel[axes[0]], voxel[axes[1]]] = [middle[0] + a, middle[1] + b];
      voxels.push(voxel);
    }
  }
  return voxels;
}
