// The figures of fields, from the data of scene.py. Users' text is only ever set as text.

const LEVELS = 65535;
const padded = (point) => [0, 1, 2].map((axis) => point[axis] ?? 0);

function element(tag, parent, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

// Replaces the scene's byte ranges by arrays, and makes its points offsets from the origin.
async function unpacked(scene) {
  const text = atob(scene.data), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const array = (Kind, range) => range && new Kind(buffer.slice(...range));
  scene.origin = padded(scene.origin);
  const offset = (point) => padded(point).map((value, axis) => value - scene.origin[axis]);
  scene.points = array(Float32Array, scene.points);
  scene.displacement = array(Float32Array, scene.displacement);
  for (const piece of scene.pieces) {
    piece.triangles = array(Uint32Array, piece.triangles);
    piece.lines = array(Uint32Array, piece.lines);
  }
  for (const layer of scene.pictures.flatMap((picture) => picture.layers)) {
    layer.levels = array(Uint16Array, layer.levels);
    for (const label of layer.labels) label.point = offset(label.point);
  }
  for (const box of [scene, ...scene.closeUps]) box.bounds = box.bounds.map(offset);
  for (const mark of scene.marks) mark.point = offset(mark.point);
  return scene;
}

class Figure {
  constructor(scene, picture, root) {
    this.scene = scene;
    this.picture = picture;
    this.root = root;
    this.title = root.querySelector("figcaption").textContent;
    this.layer = picture.layers[0];
    this.closeUp = null;
    this.section = scene.sections[0];
    this.cut = null;
    this.stretching = true;
    this.deformation = scene.deformed ?? 0;
    const body = root.querySelector(".viewer");
    this.addControls(element("div", body, "controls"));
    if (scene.dimension === 2) {
      this.panels = [new Plane(this, element("div", body), 2, 480)];
    } else {
      const solid = new Solid(this, element("div", body)), planes = element("div", body, "planes");
      this.panels = [solid, ...[2, 1, 0].map((axis) => new Plane(this, element("div", planes), axis, 200))];
    }
    this.bar = element("div", body, "scale");
    this.labels = element("div", body, "ticks");
    this.reading = element("p", body, "reading");
    this.reframe();
    this.draw();
  }

  addControls(bar) {
    const { scene, picture } = this;
    const choice = (label, options, chosen) => {
      if (options.length < 2) return;
      const select = element("select", bar);
      select.setAttribute("aria-label", label);
      for (const [text] of options) element("option", select, "", text);
      select.onchange = () => {
        chosen(options[select.selectedIndex][1]);
        this.redraw();
      };
      return select;
    };
    const tick = (label, checked, changed) => {
      const box = Object.assign(element("input", element("label", bar)), { type: "checkbox", checked });
      box.after(` ${label}`);
      box.onchange = () => {
        changed(box.checked);
        this.redraw();
      };
      return box.parentElement;
    };
    choice("Field", picture.layers.map((layer) => [layer.name, layer]), (layer) => (this.layer = layer));
    const closeUps = scene.closeUps.map((patch) => [`patch ${patch.name}`, patch]);
    choice("Part", [["whole part", null], ...closeUps], (patch) => {
      this.closeUp = patch;
      this.section = scene.sections.find((section) => section.region === patch?.region) ?? this.section;
      if (sections) sections.selectedIndex = scene.sections.indexOf(this.section);
      this.reframe();
    });
    const through = scene.sections.map((section) => [`sections through ${section.name}`, section]);
    const sections = choice("Sections", through, (section) => (this.section = section));
    if (scene.dimension === 3) {
      const cuts = [0, 1, 2].map((axis) => [`cut across ${AXES[axis]}`, axis]);
      choice("Cut", [["uncut", null], ...cuts], (axis) => (this.cut = axis));
    }
    if (scene.displacement) {
      const factor = scene.deformed ?? visibleDeformation(scene);
      tick(`deformed \u00d7 ${shown(factor, factor / 100)}`, Boolean(this.deformation), (checked) => {
        this.deformation = checked ? factor : 0;
        this.reframe();
      });
    }
    this.trueScale = tick("true scale", false, (checked) => (this.stretching = !checked));
    const buttons = element("span", bar, "controls");
    for (const [text, label, factor] of [["+", "Zoom in", 2], ["\u2212", "Zoom out", 0.5]]) {
      const button = element("button", buttons, "", text);
      button.setAttribute("aria-label", label);
      button.onclick = () => {
        for (const panel of this.panels) panel.magnify(factor);
        this.redraw();
      };
    }
  }

  // The pieces with these numbers. In 3D a close-up leaves out the rest, which would hide it.
  pieces(numbers) {
    const alone = this.scene.dimension === 3 && this.closeUp;
    return numbers.map((i) => this.scene.pieces[i]).filter((piece) => !alone || piece.region === alone.region);
  }

  reframe() {
    const { points, displacement, skins } = this.scene;
    let bounds = (this.closeUp ?? this.scene).bounds;
    this.points = points;
    if (this.deformation) {
      this.points = points.map((value, i) => value + this.deformation * displacement[i]);
      const framed = this.pieces(skins).filter((piece) => !this.closeUp || piece.region === this.closeUp.region);
      bounds = boundsOf(framed, this.points);
    }
    for (const panel of this.panels) panel.frame(bounds);
  }

  // What a panel shows: lists of pieces, each with its clipping values or none.
  contents(panel) {
    const { scene, cut } = this, skins = this.pieces(scene.skins);
    if (scene.dimension === 2 || (panel.shaded && cut === null)) return [{ pieces: skins }];
    const axis = panel.shaded ? cut : panel.normal, plane = this.section.planes[axis];
    const face = { pieces: this.pieces(plane.pieces) };
    if (!panel.shaded) {
      panel.caption = ` (at ${AXES[axis]} = ${shown(plane.position, panel.span[axis] / 1000)})`;
      return [face];
    }
    const { azimuth, elevation } = panel.turn;
    const eye = Math.sign([Math.cos(azimuth), Math.sin(azimuth), elevation][axis]) || 1;
    const kept = new Float32Array(scene.points.length / 3).map(
      (_, i) => eye * (plane.position - scene.origin[axis] - scene.points[3 * i + axis]),
    );
    return [{ pieces: skins, kept }, face];
  }

  redraw() {
    this.pending ||= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.pending = 0;
    const { panels, layer, picture } = this;
    const moving = panels.filter((panel) => panel.held), drawn = moving.length ? moving : panels;
    // Twice the screen's pixels smooth the edges. While the part moves, speed matters more.
    for (const panel of drawn) panel.rasterise(this.contents(panel), this.points, layer.levels, moving.length ? 1 : 2);
    if (!moving.length) {
      const close = this.closeUp || panels.some((panel) => panel.zoom > 1);
      const seen = close ? panels.flatMap((panel) => panel.raster.range).filter(Number.isFinite) : [];
      this.range = seen.length ? [Math.min(...seen), Math.max(...seen)] : [0, LEVELS];
      if (picture.fromZero && layer.high > layer.low) this.range[0] = (-layer.low * LEVELS) / (layer.high - layer.low);
    }
    const marks = picture.marked && !this.deformation ? this.scene.marks : [];
    for (const panel of drawn) {
      const isFirst = panel === panels[0];
      panel.paint(picture.colours, ...this.range, isFirst ? marks : [], isFirst ? this.names() : []);
    }
    this.trueScale.hidden = this.stretching && !panels.some((panel) => panel.stretch?.some((factor) => factor > 1.05));
    this.drawScale();
    this.readOut(NaN);
  }

  // The words on the picture: the layer's own, or the patches' names, each at the far upper edge of its patch.
  names() {
    if (this.deformation) return [];
    if (!this.picture.marked) return this.layer.labels;
    return (this.closeUp ? [this.closeUp] : this.scene.closeUps).map(({ name, bounds: [lower, upper] }) => ({
      text: name,
      point: upper.map((high, axis) => (axis ? high : (lower[axis] + high) / 2)),
    }));
  }

  value(level) {
    return this.layer.low + ((this.layer.high - this.layer.low) * level) / LEVELS;
  }

  drawScale() {
    const stops = this.picture.colours.filter((_, i) => i % 15 === 0).map((colour) => `rgb(${colour})`);
    const [low, high] = this.range.map((level) => this.value(level));
    this.bar.style.background = high > low ? `linear-gradient(to right, ${stops})` : stops[0];
    this.labels.replaceChildren();
    for (const { value, text } of ticks(low, high, Math.max(2, this.bar.clientWidth / 80))) {
      element("span", this.labels, "", text).style.left = `${high > low ? (100 * (value - low)) / (high - low) : 50}%`;
    }
  }

  readOut(level, where) {
    const { low, high } = this.layer, step = (high - low || Math.abs(high)) / 2000;
    this.reading.textContent = Number.isNaN(level)
      ? `From ${shown(low, step)} to ${shown(high, step)} in the whole part`
      : shown(this.value(level), step) + where;
  }
}

function boundsOf(pieces, points) {
  const lower = [Infinity, Infinity, Infinity], upper = [-Infinity, -Infinity, -Infinity];
  for (const piece of pieces) {
    for (const vertex of piece.triangles) {
      for (let axis = 0; axis < 3; axis++) {
        lower[axis] = Math.min(lower[axis], points[3 * vertex + axis]);
        upper[axis] = Math.max(upper[axis], points[3 * vertex + axis]);
      }
    }
  }
  return [lower, upper];
}

// A round factor that makes the largest displacement about a tenth of the part's size.
function visibleDeformation({ bounds, displacement }) {
  const size = Math.max(...bounds[1].map((high, axis) => high - bounds[0][axis]));
  const largest = displacement.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return Number(((0.1 * size) / (largest || size)).toPrecision(1));
}

unpacked(JSON.parse(document.getElementById("scene").textContent)).then((scene) => {
  const roots = [...document.querySelectorAll("figure.field")];
  const figures = roots.map((root, i) => new Figure(scene, scene.pictures[i], root));
  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    if (width !== document.body.clientWidth) figures.forEach((figure) => figure.redraw());
    width = document.body.clientWidth;
  }).observe(document.body);
  document.body.dataset.drawn = "yes";
});
