// Draws triangles and lines into arrays, with a depth buffer. It needs no WebGL, which remote
// desktops and locked-down browsers often lack, and it leaves each pixel's value to be read.

class Raster {
  constructor(width, height) {
    this.width = width;
    this.height = height;
    this.level = new Float32Array(width * height).fill(NaN);
    this.light = new Float32Array(width * height);
    this.line = new Uint8Array(width * height);
    this.depth = new Float32Array(width * height).fill(-Infinity);
  }

  // `screen` holds x, y and the depth towards the eye, in pixels, for each vertex.
  // Where `kept` is given, a pixel is drawn only if its interpolated value there is not negative.
  triangles(corners, screen, levels, shaded, kept) {
    const { width, height, level, light, depth } = this;
    for (let t = 0; t < corners.length; t += 3) {
      const a = corners[t], b = corners[t + 1], c = corners[t + 2];
      const x = screen[3 * a], y = screen[3 * a + 1], z = screen[3 * a + 2];
      const xb = screen[3 * b] - x, yb = screen[3 * b + 1] - y, zb = screen[3 * b + 2] - z;
      const xc = screen[3 * c] - x, yc = screen[3 * c + 1] - y, zc = screen[3 * c + 2] - z;
      const area = xb * yc - xc * yb;
      const left = Math.max(0, Math.ceil(x + Math.min(0, xb, xc) - 0.5));
      const right = Math.min(width - 1, Math.floor(x + Math.max(0, xb, xc) - 0.5));
      const top = Math.max(0, Math.ceil(y + Math.min(0, yb, yc) - 0.5));
      const bottom = Math.min(height - 1, Math.floor(y + Math.max(0, yb, yc) - 0.5));
      if (!area || left > right || top > bottom) continue;
      const brightness = shaded ? lit(yb * zc - zb * yc, zb * xc - xb * zc, area) : 1;
      for (let row = top; row <= bottom; row++) {
        for (let column = left; column <= right; column++) {
          const dx = column + 0.5 - x, dy = row + 0.5 - y;
          const wb = (dx * yc - dy * xc) / area, wc = (dy * xb - dx * yb) / area, wa = 1 - wb - wc;
          if (wa < -1e-4 || wb < -1e-4 || wc < -1e-4) continue;
          const pixel = row * width + column, near = z + wb * zb + wc * zc;
          if (near < depth[pixel] || (kept && wa * kept[a] + wb * kept[b] + wc * kept[c] < 0)) continue;
          depth[pixel] = near;
          level[pixel] = wa * levels[a] + wb * levels[b] + wc * levels[c];
          light[pixel] = brightness;
        }
      }
    }
  }

  // Marks the visible pixels of lines. `slack` is in pixels of depth.
  lines(ends, screen, slack, kept) {
    const { width, height, depth } = this;
    for (let e = 0; e < ends.length; e += 2) {
      const a = ends[e], b = ends[e + 1];
      const x = screen[3 * a], y = screen[3 * a + 1], z = screen[3 * a + 2];
      const dx = screen[3 * b] - x, dy = screen[3 * b + 1] - y, dz = screen[3 * b + 2] - z;
      if (Math.max(x, x + dx) < 0 || Math.min(x, x + dx) > width) continue;
      if (Math.max(y, y + dy) < 0 || Math.min(y, y + dy) > height) continue;
      const steps = Math.ceil(Math.max(Math.abs(dx), Math.abs(dy), 1));
      for (let step = 0; step <= steps; step++) {
        const s = step / steps, column = Math.floor(x + s * dx), row = Math.floor(y + s * dy);
        if (column < 0 || column >= width || row < 0 || row >= height) continue;
        if (kept && (1 - s) * kept[a] + s * kept[b] < 0) continue;
        if (z + s * dz + slack >= depth[row * width + column]) this.line[row * width + column] = 1;
      }
    }
  }

  // The lowest and highest level in sight.
  get range() {
    let low = Infinity, high = -Infinity;
    for (const value of this.level) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
    return [low, high];
  }

  // Colours the levels from `low` to `high`. Lines are light on a dark colour, and dark on a light one.
  image(colours, low, high) {
    const image = new ImageData(this.width, this.height), data = image.data;
    const scale = high > low ? (colours.length - 1) / (high - low) : 0;
    for (let pixel = 0; pixel < this.level.length; pixel++) {
      const level = this.level[pixel], line = this.line[pixel];
      if (Number.isNaN(level) && !line) continue;
      const index = Math.max(0, Math.min(colours.length - 1, Math.round((level - low) * scale)));
      for (let channel = 0; channel < 3; channel++) {
        const shade = Number.isNaN(level) ? 90 : colours[index][channel] * this.light[pixel];
        data[4 * pixel + channel] = line && !Number.isNaN(level) ? 0.35 * shade + (index < 160 ? 150 : 0) : shade;
      }
      data[4 * pixel + 3] = 255;
    }
    return image;
  }
}

// The brightness of a face with this normal, under a lamp above and to the left of the eye.
function lit(x, y, z) {
  const facing = (Math.sign(z) * (-0.35 * x - 0.6 * y + 0.72 * z)) / Math.hypot(x, y, z);
  return 0.55 + 0.45 * Math.max(0, facing);
}
