// One canvas of a figure: a plane with its axes, or a 3D part that can be turned.

const AXES = "xyz";
const FONT = "12px system-ui, sans-serif";
const LONGEST_LABEL = 24; // characters
const THIN = 50, STRETCHED = 90; // pixels: a side of a plane that is thinner than the one is drawn as the other

// Round numbers between two values, about `count` of them, each with its text.
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1), power = 10 ** Math.floor(Math.log10(rough));
  if (!(rough > 1e-12 * Math.abs(high))) return [{ value: low, text: shown(low, Math.abs(low) / 1000) }];
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const found = [];
  for (let i = Math.ceil(low / step - 1e-6); i <= high / step + 1e-6; i++) {
    found.push({ value: i * step, text: shown(i * step, step) });
  }
  return found;
}

// A number, with the digits that a difference of `step` needs.
function shown(value, step) {
  if (Math.abs(value) < step / 2 || !value) return "0";
  const digits = 1 + Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(step) + 1e-9);
  const rounded = Number(value.toPrecision(Math.max(1, Math.min(12, digits))));
  const plain = Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6;
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replace(/^-/, "\u2212");
}

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// A subclass gives `layout(width)`, which sets `box`, `height` and `rows`, and `drag` and `decorate`.
// `rows` take an offset from `centre` to pixels: rightwards, downwards and towards the eye.
class Panel {
  constructor(figure, parent) {
    this.figure = figure;
    this.canvas = element("canvas", parent);
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", figure.title);
    this.canvas.onpointerdown = (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      this.held = [event.clientX, event.clientY];
      this.read(event);
    };
    this.canvas.onpointermove = (event) => {
      if (!this.held) return this.read(event);
      this.drag(event.clientX - this.held[0], event.clientY - this.held[1], event.shiftKey);
      this.held = [event.clientX, event.clientY];
      figure.redraw();
    };
    this.canvas.onpointerup = this.canvas.onpointercancel = () => {
      this.held = null;
      figure.redraw();
    };
    this.canvas.ondblclick = (event) => this.zoomAt(event, 2);
    this.canvas.onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoomAt(event, event.deltaY < 0 ? 1.25 : 0.8);
    };
  }

  // Shows all of `bounds`, two corners.
  frame(bounds) {
    this.bounds = bounds;
    this.span = bounds[0].map((low, axis) => bounds[1][axis] - low);
    this.centre = bounds[0].map((low, axis) => low + this.span[axis] / 2);
    this.zoom = 1;
  }

  magnify(factor) {
    this.zoom = Math.min(4096, Math.max(1, this.zoom * factor));
    if (this.zoom === 1) this.frame(this.bounds);
  }

  zoomAt(event, factor) {
    const { left, top, width, height } = this.box, keep = 1 - 1 / factor;
    this.pan((left + width / 2 - event.offsetX) * keep, (top + height / 2 - event.offsetY) * keep);
    this.magnify(factor);
    this.figure.redraw();
  }

  pan(dx, dy) {
    const [right, down] = this.rows;
    this.centre = this.centre.map(
      (value, axis) => value - (dx * right[axis]) / dot(right, right) - (dy * down[axis]) / dot(down, down),
    );
  }

  // A point's place on the canvas.
  place(point) {
    const offset = point.map((value, axis) => value - this.centre[axis]), box = this.box;
    return [
      box.left + box.width / 2 + dot(this.rows[0], offset),
      box.top + box.height / 2 + dot(this.rows[1], offset),
    ];
  }

  // `groups` are lists of pieces, each with its clipping values or none.
  rasterise(groups, points, levels, density) {
    this.width = this.canvas.parentElement.clientWidth;
    this.layout(this.width);
    this.density = density;
    const raster = new Raster(Math.ceil(this.box.width * density), Math.ceil(this.box.height * density));
    const screen = new Float32Array(points.length);
    const middle = [this.box.width / 2, this.box.height / 2, 0];
    this.rows.forEach((row, k) => {
      const [a, b, c] = row, shift = middle[k] - dot(row, this.centre);
      for (let i = 0; i < points.length; i += 3) {
        screen[i + k] = density * (a * points[i] + b * points[i + 1] + c * points[i + 2] + shift);
      }
    });
    for (const { pieces, kept } of groups) {
      for (const piece of pieces) raster.triangles(piece.triangles, screen, levels, this.shaded, kept);
    }
    for (const { pieces, kept } of groups) {
      for (const piece of pieces) raster.lines(piece.lines, screen, 2.5, kept);
    }
    this.raster = raster;
  }

  paint(colours, low, high, marks, names) {
    const { canvas, density, box } = this;
    canvas.width = Math.round(this.width * density);
    canvas.height = Math.round(this.height * density);
    canvas.style.touchAction = this.zoom > 1 ? "none" : "pan-y";
    const context = canvas.getContext("2d");
    context.putImageData(this.raster.image(colours, low, high), box.left * density, box.top * density);
    context.scale(density, density);
    context.font = FONT;
    context.fillStyle = context.strokeStyle = "#1c2430";
    this.decorate(context);
    const written = [], taken = [];
    for (const name of names) this.label(context, name, written);
    for (const mark of marks) this.mark(context, mark, taken);
  }

  // Writes a name just above its point, unless that is out of sight or would cover one of the `written` boxes.
  label(context, { point, text }, written) {
    const [x, y] = this.place(point), { left, top, width, height } = this.box;
    if (x < left - 1 || x > left + width + 1 || y < top - 1 || y > top + height + 1) return;
    const short = text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}\u2026` : text;
    const half = context.measureText(short).width / 2 + 3;
    const middle = [Math.min(Math.max(x, half), this.width - half), Math.max(y - 10, 8)];
    const covers = ([a, b, other]) => Math.abs(a - middle[0]) < half + other && Math.abs(b - middle[1]) < 16;
    if (written.some(covers)) return;
    written.push([...middle, half]);
    context.fillStyle = "#ffffffd9";
    context.fillRect(middle[0] - half, middle[1] - 8, 2 * half, 16);
    context.fillStyle = "#1c2430";
    write(context, short, ...middle, "center", "middle");
  }

  // `taken` lists the places of the letters so far.
  mark(context, { point, label }, taken) {
    const [x, y] = this.place(point), box = this.box;
    if (Math.abs(x - box.left - box.width / 2) > box.width / 2 + 1) return;
    if (Math.abs(y - box.top - box.height / 2) > box.height / 2 + 1) return;
    // The letter stands aside, towards the middle, so that it does not hide the peak that it marks.
    const side = x < box.left + box.width / 2 ? 18 : -18, dy = y > box.top + 28 ? -18 : 18;
    let dx = side;
    while (taken.some(([a, b]) => Math.hypot(x + dx - a, y + dy - b) < 17)) dx += side;
    taken.push([x + dx, y + dy]);
    for (const [colour, width] of [["white", 3], ["#1c2430", 1]]) {
      context.strokeStyle = colour;
      context.lineWidth = width;
      context.beginPath();
      context.moveTo(x + side / 8, y + dy / 8);
      context.lineTo(x + dx, y + dy);
      context.stroke();
    }
    context.beginPath();
    context.arc(x + dx, y + dy, 8, 0, 2 * Math.PI);
    context.fillStyle = "white";
    context.fill();
    context.stroke();
    context.fillStyle = "#1c2430";
    write(context, label, x + dx, y + dy + 0.5, "center", "middle");
  }

  read(event) {
    const column = Math.floor((event.offsetX - this.box.left) * this.density);
    const row = Math.floor((event.offsetY - this.box.top) * this.density);
    const { width, height, level } = this.raster;
    const inside = column >= 0 && column < width && row >= 0 && row < height;
    this.figure.readOut(inside ? level[row * width + column] : NaN, this.where(event));
  }
}

function write(context, text, x, y, align, baseline) {
  context.textAlign = align;
  context.textBaseline = baseline;
  context.fillText(text, x, y);
}

// The plane across the axis `normal`. The earlier of the other two axes runs to the right.
class Plane extends Panel {
  constructor(figure, parent, normal, tallest) {
    super(figure, parent);
    this.normal = normal;
    this.axes = [0, 1, 2].filter((axis) => axis !== normal);
    this.tallest = tallest;
    this.caption = "";
  }

  layout(width) {
    const margin = { left: 62, right: 18, top: 22, bottom: 38 };
    const room = [Math.max(width - margin.left - margin.right, 40), this.tallest];
    const spans = this.axes.map((axis) => this.span[axis]);
    const scale = this.zoom * Math.min(room[0] / spans[0], room[1] / spans[1]);
    const scales = spans.map((span) => (this.figure.stretching && span * scale < THIN ? STRETCHED / span : scale));
    const sizes = spans.map((span, k) => Math.min(room[k], Math.ceil(span * scales[k] - 1e-6)));
    this.stretch = scales.map((value) => value / scale);
    const left = margin.left + Math.floor((room[0] - sizes[0]) / 2);
    this.box = { left, top: margin.top, width: sizes[0], height: sizes[1] };
    this.height = sizes[1] + margin.top + margin.bottom;
    this.rows = [[0, 0, 0], [0, 0, 0], [0, 0, 0]];
    this.rows[0][this.axes[0]] = scales[0];
    this.rows[1][this.axes[1]] = -scales[1];
    this.visible = this.axes.map((axis, k) => {
      const half = sizes[k] / scales[k] / 2, [lower, upper] = this.bounds;
      const slack = Math.max(0, this.span[axis] / 2 - half), middle = (lower[axis] + upper[axis]) / 2;
      this.centre[axis] = Math.min(Math.max(this.centre[axis], middle - slack), middle + slack);
      return [-half, half].map((end) => this.centre[axis] + end + this.figure.scene.origin[axis]);
    });
  }

  drag(dx, dy) {
    this.pan(dx, dy);
  }

  decorate(context) {
    const { left, top, width, height } = this.box, [across, up] = this.visible, bottom = top + height;
    context.strokeStyle = "#8a93a3";
    context.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
    context.strokeStyle = "#1c2430";
    for (const { value, text } of ticks(...across, Math.max(1.5, width / 80))) {
      const x = left + (width * (value - across[0])) / (across[1] - across[0]);
      context.fillRect(x - 0.5, bottom, 1, 5);
      write(context, text, x, bottom + 7, "center", "top");
    }
    for (const { value, text } of ticks(...up, Math.max(1, height / 40))) {
      const y = bottom - (height * (value - up[0])) / (up[1] - up[0]);
      context.fillRect(left - 5, y - 0.5, 5, 1);
      write(context, text, left - 7, y, "right", "middle");
    }
    const [xName, yName] = this.axes.map(
      (axis, k) => AXES[axis] + (this.stretch[k] > 1.05 ? `, stretched ${shown(this.stretch[k], 0.1)} times` : ""),
    );
    write(context, xName + this.caption, left + width / 2, bottom + 23, "center", "top");
    write(context, yName, Math.max(left - 14, 0), top - 8, "left", "bottom");
  }

  where(event) {
    const { left, top, width, height } = this.box;
    const shares = [(event.offsetX - left) / width, 1 - (event.offsetY - top) / height];
    const words = this.visible.map(
      ([low, high], k) => `${AXES[this.axes[k]]} = ${shown(low + shares[k] * (high - low), (high - low) / 500)}`,
    );
    return ` at ${words.join(", ")}`;
  }
}

// A parallel view with z upwards.
class Solid extends Panel {
  shaded = true;

  frame(bounds) {
    super.frame(bounds);
    this.turn ??= { azimuth: -1.05, elevation: 0.55 };
    this.fitted = null;
  }

  layout(width) {
    const { azimuth, elevation } = this.turn;
    const [c, s, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    this.directions = [[-s, c, 0], [c * se, s * se, -ce], [c * ce, s * ce, se]];
    if (this.fitted?.width !== width) {
      // The scale is kept while the part turns.
      const extents = this.directions.map((row) => dot(row.map(Math.abs), this.span));
      const scale = 0.94 * Math.min(width / extents[0], 400 / extents[1]);
      this.fitted = { width, scale, height: Math.max(200, Math.round(extents[1] * scale + 50)) };
    }
    this.height = this.fitted.height;
    this.box = { left: 0, top: 0, width, height: this.height };
    this.rows = this.directions.map((row) => row.map((value) => value * this.fitted.scale * this.zoom));
  }

  drag(dx, dy, shift) {
    if (shift) return this.pan(dx, dy);
    this.turn.azimuth -= dx / 120;
    this.turn.elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.turn.elevation + dy / 120));
  }

  decorate(context) {
    const [x, y] = [36, this.height - 36], [right, down] = this.directions;
    for (let axis = 0; axis < 3; axis++) {
      context.beginPath();
      context.moveTo(x, y);
      context.lineTo(x + 22 * right[axis], y + 22 * down[axis]);
      context.stroke();
      write(context, AXES[axis], x + 30 * right[axis], y + 30 * down[axis], "center", "middle");
    }
  }

  where() {
    return "";
  }
}
