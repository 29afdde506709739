// The map of links. mapdata.py packs what `unpack` reads.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("map-data").textContent);
const canvas = element("map");
const pen = canvas.getContext("2d");
const links = data.links.length;

// From the largest fall to the largest rise. Width repeats what colour says, and blue and orange suit every eye.
const COLOURS = ["#08458c", "#3585c5", "#8fc0e2", "#c9cdd3", "#f5b874", "#e07b1a", "#993404"];
const WIDTHS = [5, 3.5, 2.2, 1.1, 2.2, 3.5, 5];
const DRAWING_ORDER = [3, 2, 4, 1, 5, 0, 6];
const MOST_ZOOM = 2000;

async function unpack({ packed, unit }) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4;
  const values = new Float64Array(size);
  for (let i = 0; i < size; i++) {
    const folded = planes[i] | (planes[size + i] << 8) | (planes[2 * size + i] << 16) | (planes[3 * size + i] << 24);
    values[i] = ((folded >>> 1) ^ -(folded & 1)) + (i >= links ? values[i - links] : 0);
  }
  return values.map((value) => value * unit);
}

// Each holds a run of `links` values per frame: first all slots together, then slot by slot.
const [volume, volumeChange, minutes, minutesChange] = await Promise.all(data.tables.map(unpack));
const MEASURES = {
  vehicles: { unit: "", least: 0.1, change: (i) => volumeChange[i] },
  time: { unit: "%", least: 0.1, change: (i) => (minutes[i] > 0 ? (100 * minutesChange[i]) / minutes[i] : 0) },
};

const view = { x: data.width / 2, y: data.height / 2, zoom: 1 };
// Link i runs through the points `course[starts[i]]` up to `starts[i + 1]`: its tail, its bends and its head.
const [starts, course] = [[0], []];
for (let link = 0, bend = data.nodes.length; link < links; link++) {
  course.push(data.tail[link]);
  for (let left = data.bends[link] ?? 0; left > 0; left--) course.push(bend++);
  starts.push(course.push(data.head[link]));
}
const [xs, ys] = [new Float32Array(course.length), new Float32Array(course.length)];
const classes = new Uint8Array(links);
let frame = 0;
let pointed = -1;
let chosen = null;
let pending = false;

const format = (value, digits) => value.toLocaleString("en", { maximumFractionDigits: digits }).replace("-", "−");
const signed = (value, digits) => (value > 0 ? "+" : "") + format(value, digits);

function roundDown(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([5, 2].find((step) => step * unit <= value) ?? 1);
}

// All slots share one scale, so that moving the slider compares like with like.
function thresholds(measure) {
  const [first, last] = frame === 0 ? [0, links] : [links, volume.length];
  let largest = 0;
  for (let i = first; i < last; i++) largest = Math.max(largest, Math.abs(measure.change(i)));
  const top = roundDown(Math.max(0.6 * largest, 10 * measure.least));
  return [roundDown(Math.max(top / 20, measure.least)), roundDown(top / 2.6), top];
}

function classify() {
  const measure = MEASURES[element("measure").value];
  frame = element("slot")?.valueAsNumber ?? 0;
  const steps = thresholds(measure);
  for (let link = 0; link < links; link++) {
    const change = measure.change(frame * links + link);
    classes[link] = 3 + Math.sign(change) * steps.filter((step) => Math.abs(change) >= step - 1e-9).length;
  }
  element("period").textContent = data.frames[frame];
  element("slot")?.setAttribute("aria-valuetext", data.frames[frame]);
  showLegend(steps.map((step) => format(step, 2) + measure.unit));
  showDetails();
  redraw();
}

function showLegend([low, middle, high]) {
  const labels = [`−${high} or more`, `−${middle} to −${high}`, `−${low} to −${middle}`, `under ${low}`];
  labels.push(`+${low} to +${middle}`, `+${middle} to +${high}`, `+${high} or more`);
  const items = labels.map((label, kind) => {
    const [item, swatch] = [document.createElement("li"), document.createElement("i")];
    Object.assign(swatch.style, { background: COLOURS[kind], height: `${WIDTHS[kind] + 1}px` });
    item.append(swatch, label);
    return item;
  });
  element("map-legend").replaceChildren(...items);
}

function showDetails() {
  element("details").hidden = pointed < 0;
  if (pointed < 0) return;
  const i = frame * links + pointed;
  const line = (before, change, digits) =>
    `${format(before, digits)} → ${format(before + change, digits)} (${signed(change, digits)})`;
  element("details").textContent = [
    ...(data.names[pointed] ? [data.names[pointed]] : []),
    `Link ${data.links[pointed]}, from ${data.nodes[data.tail[pointed]]} to ${data.nodes[data.head[pointed]]}`,
    `Vehicles: ${line(volume[i], volumeChange[i], 1)}`,
    `Minutes to drive: ${line(minutes[i], minutesChange[i], 3)}`,
  ].join("\n");
}

function pixelsPerUnit() {
  return view.zoom * Math.min((canvas.clientWidth - 48) / (data.width || 1), (canvas.clientHeight - 48) / (data.height || 1));
}

function onScreen(node, scale, width, height) {
  return [width / 2 + (data.x[node] - view.x) * scale, height / 2 - (data.y[node] - view.y) * scale];
}

// A link lies to the right of its shape, so both directions and parallel links show.
function layOut(scale, width, height, weight) {
  for (let link = 0; link < links; link++) {
    const [first, last] = [starts[link], starts[link + 1] - 1];
    const lane = last - first > 1 ? 0 : data.lane[link];
    const side = weight * (0.5 + WIDTHS[classes[link]] / 2 + 6 * lane);
    for (let i = first; i <= last; i++) {
      const [before, after] = [course[Math.max(first, i - 1)], course[Math.min(last, i + 1)]];
      const [east, north] = [data.x[after] - data.x[before], data.y[after] - data.y[before]];
      const [x, y] = onScreen(course[i], scale, width, height);
      const shift = side / (Math.hypot(east, north) || 1);
      [xs[i], ys[i]] = [x + north * shift, y + east * shift];
    }
  }
}

function inSight(link, width, height) {
  let sides = 15;
  for (let i = starts[link]; i < starts[link + 1]; i++) {
    sides &= (xs[i] < 0) | ((xs[i] > width) << 1) | ((ys[i] < 0) << 2) | ((ys[i] > height) << 3);
  }
  return !sides;
}

function trace(path, link, weight) {
  const [first, last] = [starts[link], starts[link + 1] - 1];
  path.moveTo(xs[first], ys[first]);
  for (let i = first + 1; i <= last; i++) path.lineTo(xs[i], ys[i]);
  if (Math.hypot(xs[last] - xs[first], ys[last] - ys[first]) < 56 || (classes[link] === 3 && link !== pointed)) return;
  // Half an arrowhead, on the outer side.
  const middle = (first + last) >> 1;
  const [x0, y0, x1, y1] = [xs[middle], ys[middle], xs[middle + 1], ys[middle + 1]];
  const size = (weight * (3 + 0.6 * WIDTHS[classes[link]])) / (Math.hypot(x1 - x0, y1 - y0) || 1);
  const [x, y, dx, dy] = [0.42 * x0 + 0.58 * x1, 0.42 * y0 + 0.58 * y1, (x1 - x0) * size, (y1 - y0) * size];
  path.moveTo(x, y);
  path.lineTo(x - 1.3 * dx - 0.8 * dy, y - 1.3 * dy + 0.8 * dx);
}

function drawNodes(scale, width, height) {
  const places = data.nodes.map((name, node) => [name, ...onScreen(node, scale, width, height)]);
  const visible = places.filter(([, x, y]) => x > 0 && x < width && y > 0 && y < height);
  if (visible.length > 80) return;
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { strokeStyle: "#566070", lineWidth: 1 });
  for (const [name, x, y] of visible) {
    const half = Math.min(Math.max(9, pen.measureText(name).width / 2 + 4), 50);
    pen.beginPath();
    pen.roundRect(x - half, y - 9, 2 * half, 18, 9);
    pen.fillStyle = "#fff";
    pen.fill();
    pen.stroke();
    pen.fillStyle = "#1c2430";
    pen.fillText(name, x, y + 0.5, 92);
  }
}

function draw() {
  pending = false;
  const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, pixelsPerUnit()];
  const weight = Math.min(width < 600 ? 0.8 : 1.2, Math.max(0.45, Math.sqrt((data.typical_length * scale) / 45)));
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineCap = "round";
  layOut(scale, width, height, weight);
  const paths = COLOURS.map(() => new Path2D());
  for (let link = 0; link < links; link++) {
    if (inSight(link, width, height)) trace(paths[classes[link]], link, weight);
  }
  for (const kind of DRAWING_ORDER) {
    Object.assign(pen, { strokeStyle: COLOURS[chosen ? 3 : kind], lineWidth: Math.max(0.6, weight * WIDTHS[kind]) });
    pen.stroke(paths[kind]);
  }
  for (const [route, own] of (chosen ?? []).entries()) {
    Object.assign(pen, { strokeStyle: COLOURS[route ? 5 : 0], lineWidth: route ? 4 : 6 });
    pen.setLineDash(route ? [] : [2, 9]);
    pen.beginPath();
    for (const link of own) trace(pen, link, weight);
    pen.stroke();
  }
  if (pointed >= 0) {
    Object.assign(pen, { strokeStyle: "#000", lineWidth: weight * WIDTHS[classes[pointed]] + 1 });
    pen.beginPath();
    trace(pen, pointed, weight);
    pen.stroke();
  }
  drawNodes(scale, width, height);
  canvas.ariaBusy = "false";
}

function redraw() {
  canvas.ariaBusy = "true";
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

function pointAt(x, y) {
  let [nearest, least] = [-1, 10];
  for (let link = 0; link < links; link++) {
    for (let i = starts[link]; i < starts[link + 1] - 1; i++) {
      const [x0, y0, dx, dy] = [xs[i], ys[i], xs[i + 1] - xs[i], ys[i + 1] - ys[i]];
      const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
      const distance = Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
      if (distance < least) [nearest, least] = [link, distance];
    }
  }
  if (nearest === pointed) return;
  pointed = nearest;
  showDetails();
  redraw();
}

function pan(right, down) {
  view.x = Math.min(data.width, Math.max(0, view.x - right / pixelsPerUnit()));
  view.y = Math.min(data.height, Math.max(0, view.y + down / pixelsPerUnit()));
  redraw();
}

// The point at (x, y) stays where it is.
function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const before = view.zoom;
  view.zoom = Math.min(MOST_ZOOM, Math.max(1, before * factor));
  const shift = 1 - view.zoom / before;
  pan(shift * (x - canvas.clientWidth / 2), shift * (y - canvas.clientHeight / 2));
  if (view.zoom === 1) Object.assign(view, { x: data.width / 2, y: data.height / 2 });
  canvas.classList.toggle("zoomed", view.zoom > 1);
}

// On a fleet's page, a row of the table shows its trip's usual route and its new one.
function choose(button, routes) {
  const again = button.ariaPressed === "true";
  for (const other of document.querySelectorAll("#moves td button")) other.ariaPressed = "false";
  [button.ariaPressed, chosen] = [String(!again), again ? null : routes];
  element("map-legend").hidden = !again;
  const points = routes.flat().flatMap((link) => course.slice(starts[link], starts[link + 1]));
  if (again || !points.length) return zoom(0);
  const [[west, east], [south, north]] = [data.x, data.y].map((axis) => {
    const values = points.map((point) => axis[point]);
    return [Math.min(...values), Math.max(...values)];
  });
  const fitting = Math.min(canvas.clientWidth / (east - west || 1), canvas.clientHeight / (north - south || 1));
  Object.assign(view, { x: (west + east) / 2, y: (south + north) / 2 });
  zoom((0.8 * fitting) / pixelsPerUnit());
  canvas.scrollIntoView({ block: "nearest" });
}

for (const [trip, routes] of (data.routes ?? []).entries()) {
  const cell = element("moves").tBodies[0].rows[trip].cells[0];
  const button = Object.assign(document.createElement("button"), { textContent: cell.textContent, ariaPressed: "false" });
  button.addEventListener("click", () => choose(button, routes));
  cell.replaceChildren(button);
}

let grip = null;
canvas.addEventListener("pointerdown", (event) => {
  grip = event;
  canvas.setPointerCapture(event.pointerId);
  pointAt(event.offsetX, event.offsetY);
});
canvas.addEventListener("lostpointercapture", () => (grip = null));
canvas.addEventListener("pointermove", (event) => {
  if (!grip) return pointAt(event.offsetX, event.offsetY);
  if (event.pointerId !== grip.pointerId) return;
  pan(event.clientX - grip.clientX, event.clientY - grip.clientY);
  grip = event;
});
canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && pointAt(Infinity, Infinity));
canvas.addEventListener("dblclick", (event) => zoom(2, event.offsetX, event.offsetY));
canvas.addEventListener("wheel", (event) => {
  if (view.zoom === 1 && event.deltaY >= 0) return; // the reader is scrolling down the page
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), event.offsetX, event.offsetY);
}, { passive: false });
canvas.addEventListener("keydown", (event) => {
  const move = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
  if (!move) return;
  event.preventDefault();
  pan(...move);
});
element("zoom-in").addEventListener("click", () => zoom(2));
element("zoom-out").addEventListener("click", () => zoom(0.5));
element("zoom-fit").addEventListener("click", () => zoom(0));
element("measure").addEventListener("input", classify);
element("slot")?.addEventListener("input", classify);
new ResizeObserver(redraw).observe(canvas);
classify();
