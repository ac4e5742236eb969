// The trunk in three dimensions. An element of its own, so that it starts again when the page redraws itself.

const COLOURS = [[0, 120, 150], [205, 110, 30]]; // the front and the back, as in the chart beside it
const VIEW_SIZE = 6400; // the canvas's height, in the points' tenths of a millimetre
const KEYS = { ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };

const minus = (a, b) => a.map((value, axis) => value - b[axis]);
const cross = ([a, b, c], [d, e, f]) => [b * f - c * e, c * d - a * f, a * e - b * d];

/** Each cell of the grid that has three or four corners in view. */
function facesOf(rows) {
  const cells = rows.slice(1).flatMap((row, r) => row.slice(1).map((_, c) => [rows[r][c], rows[r][c + 1], row[c + 1], row[c]]));
  return cells.map((corners) => corners.filter(Boolean)).filter((corners) => corners.length > 2);
}

class TrunkView extends HTMLElement {
  turn = 55;
  tilt = 12;

  async connectedCallback() {
    if (this.canvas) return;
    this.canvas = this.querySelector("canvas");
    [this.play, this.slider, this.magnify] = ["[data-play]", "[type=range]", "[type=checkbox]"].map((selector) => this.querySelector(selector));
    try {
      this.motion = await (await fetch(this.dataset.source)).json();
    } catch {
      this.querySelector("output").textContent = "The trunk could not be loaded. Reload the page.";
      return;
    }
    this.slider.max = this.motion.time_s.length - 1;
    this.querySelector("fieldset").disabled = false;
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  listen() {
    this.slider.oninput = () => this.setPlaying(false);
    this.magnify.onchange = () => this.draw();
    this.play.onclick = () => this.setPlaying(!this.playing);
    for (const button of this.querySelectorAll("[data-turn]")) {
      button.onclick = () => this.turnBy(Number(button.dataset.turn) - this.turn, -this.tilt);
    }
    this.canvas.onpointerdown = (event) => this.canvas.setPointerCapture(event.pointerId);
    this.canvas.onpointermove = (event) => event.buttons && this.turnBy(event.movementX / 2, event.movementY / 2);
    this.canvas.onkeydown = (event) => {
      if (event.key in KEYS) this.turnBy(...KEYS[event.key]);
      else if (event.key === " ") this.setPlaying(!this.playing);
      else return;
      event.preventDefault();
    };
  }

  turnBy(turn, tilt) {
    this.turn = (this.turn + turn + 360) % 360;
    this.tilt = Math.max(-90, Math.min(90, this.tilt + tilt));
    this.draw();
  }

  setPlaying(playing) {
    const times = this.motion.time_s;
    this.playing = playing;
    this.play.textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    this.draw();
    if (!playing) return;
    const zero = performance.now() / 1000 - (this.slider.value === this.slider.max ? 0 : times[this.slider.value]);
    const step = () => {
      const frame = times.findLastIndex((time) => time <= performance.now() / 1000 - zero);
      this.slider.value = Math.max(frame, 0);
      if (frame === times.length - 1 || !this.isConnected) return this.setPlaying(false);
      this.draw();
      this.request = requestAnimationFrame(step);
    };
    step();
  }

  /** A wall at the chosen moment, as the viewer sees it: x right, y down and z away. */
  seen(wall) {
    const [turn, tilt] = [this.turn, this.tilt].map((degrees) => (degrees * Math.PI) / 180);
    const gain = this.magnify.checked ? Number(this.magnify.value) : 1;
    const place = (point, rest) => {
      if (!point || !rest) return null;
      const [x, y, z] = point.map((value, axis) => rest[axis] + gain * (value - rest[axis]));
      const away = x * Math.sin(turn) + z * Math.cos(turn);
      return [x * Math.cos(turn) - z * Math.sin(turn), y * Math.cos(tilt) - away * Math.sin(tilt), y * Math.sin(tilt) + away * Math.cos(tilt)];
    };
    return wall[this.slider.value].map((row, r) => row.map((point, c) => place(point, wall[0][r][c])));
  }

  draw() {
    const { canvas } = this;
    Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: canvas.clientHeight * devicePixelRatio });
    const pen = canvas.getContext("2d");
    const scale = canvas.height / VIEW_SIZE;
    pen.setTransform(scale, 0, 0, scale, canvas.width / 2, canvas.height / 2);
    Object.assign(pen, { lineWidth: 8, lineJoin: "round", strokeStyle: "#ffffff90", font: "600 260px sans-serif", textAlign: "center" });
    const walls = this.motion.walls.map((wall) => this.seen(wall));
    const faces = walls.flatMap((rows, side) => facesOf(rows).map((corners) => ({ corners, side, away: corners.reduce((sum, point) => sum + point[2], 0) / corners.length })));
    for (const { corners, side } of faces.sort((a, b) => b.away - a.away)) {
      const normal = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]));
      const light = Math.abs(0.35 * normal[0] + 0.45 * normal[1] + 0.82 * normal[2]) / Math.hypot(...normal);
      pen.fillStyle = `rgb(${COLOURS[side].map((value) => 0.7 * value + (0.15 * value + 85) * light ** 2)})`;
      pen.beginPath();
      for (const [x, y] of corners) pen.lineTo(x, y);
      pen.closePath();
      pen.fill();
      pen.stroke();
    }
    this.label(pen, walls);
    this.describe();
  }

  /** Above each wall, or above the nearer one when it hides the other. */
  label(pen, walls) {
    const middles = walls.map((rows) => rows.flat().filter(Boolean)).map((points) => [0, 2].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length));
    const apart = Math.abs(middles[0][0] - middles[1][0]) > 500;
    pen.fillStyle = "#1b2a33";
    middles.forEach(([x, away], side) => {
      if (apart || away < middles[1 - side][1]) pen.fillText(side ? "Back" : "Front", 1.6 * x, -0.44 * VIEW_SIZE);
    });
  }

  describe() {
    const time = this.motion.time_s[this.slider.value];
    this.slider.ariaValueText = `${time.toFixed(1)} seconds`;
    this.querySelector("output").textContent = `${time.toFixed(1)} s, turned ${Math.round(this.turn)}°`;
    const chart = this.closest("section").querySelector("[data-time-axis]");
    const [left, perSecond] = chart.dataset.timeAxis.split(" ").map(Number);
    const svg = chart.querySelector("svg");
    this.cursor ??= svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    this.cursor.setAttribute("class", "cursor");
    this.cursor.setAttribute("d", `M${left + perSecond * time} 18V${svg.viewBox.baseVal.height - 29}`);
  }
}

customElements.define("trunk-view", TrunkView);
