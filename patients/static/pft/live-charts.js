// The live curves. They are a guide for coaching: the result is measured by the worker, from the whole trial.

const WINDOW_S = 25;

function surface(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px sans-serif";
  return { pen, left: 34, right: width - 8, top: 8, bottom: height - 20 };
}

/** Each axis is { low, high, step, unit }. One with no unit gets no numbers. */
function plot({ pen, left, right, top, bottom }, x, y, points) {
  const across = (value) => left + ((value - x.low) / (x.high - x.low)) * (right - left);
  const up = (value) => bottom - ((value - y.low) / (y.high - y.low)) * (bottom - top);
  const ticks = ({ low, high, step }) => Array.from({ length: Math.floor(high / step) - Math.ceil(low / step) + 1 }, (_, n) => (Math.ceil(low / step) + n) * step);
  for (const value of ticks(x)) {
    pen.fillStyle = "#dfe5e8";
    pen.fillRect(across(value), top, 1, bottom - top);
    Object.assign(pen, { fillStyle: "#4c6272", textAlign: "center" });
    if (x.unit) pen.fillText(value === ticks(x)[0] ? `${value} ${x.unit}` : value, across(value), bottom + 15);
  }
  for (const value of ticks(y)) {
    pen.fillStyle = value ? "#dfe5e8" : "#8a9aa4";
    pen.fillRect(left, up(value), right - left, 1);
    Object.assign(pen, { fillStyle: "#4c6272", textAlign: "right" });
    if (y.unit) pen.fillText(value || `0 ${y.unit}`, left - 4, up(value) + 4);
  }
  Object.assign(pen, { strokeStyle: "#00607a", lineWidth: 2.5, lineJoin: "round" });
  pen.beginPath();
  for (const [a, b] of points) pen.lineTo(across(a), up(b));
  pen.stroke();
}

/** A centred average of five, which narrows at the ends so that the newest sample is drawn with no lag. */
function smoothed(samples) {
  return samples.map((_, index) => {
    const reach = Math.min(2, index, samples.length - 1 - index);
    const near = samples.slice(index - reach, index + reach + 1);
    return [0, 1].map((part) => near.reduce((sum, sample) => sum + sample[part], 0) / near.length);
  });
}

/** `samples` are [seconds, mm of chest depth]. With no `mmPerLitre`, only the shape is drawn. */
export function drawCurves(curveCanvas, loopCanvas, samples, mmPerLitre) {
  const now = samples.at(-1)?.[0] ?? 0;
  const start = Math.max(0, now - WINDOW_S + 1);
  const shown = smoothed(samples.filter(([time]) => time >= start)).map(([time, mm]) => [time, mm / (mmPerLitre ?? 7)]);
  const exhaled = shown.map(([, volume]) => volume);
  const [full, empty] = [Math.min(-2, ...exhaled), Math.max(1, ...exhaled)];
  const litres = mmPerLitre ? "L" : "";
  plot(
    surface(curveCanvas),
    { low: start, high: start + WINDOW_S, step: 5, unit: "s" },
    { low: -empty - 0.3, high: 0.3 - full, step: Math.ceil((empty - full) / 8), unit: litres },
    shown.map(([time, volume]) => [time, -volume]),
  );

  const deepest = Math.min(...exhaled);
  const loop = shown.slice(3).map(([time, volume], index) => {
    const [earlierTime, earlier] = shown[index];
    return [(volume + earlier) / 2 - deepest, (volume - earlier) / (time - earlierTime)];
  });
  const area = surface(loopCanvas);
  const [width, height] = [area.right - area.left, area.bottom - area.top];
  const flows = loop.map(([, flow]) => flow);
  const [low, high] = [Math.min(-4, ...flows), Math.max(8, ...flows) + 0.5];
  // 2 L/s is as long as 1 L.
  const pixelsPerLitre = Math.min(width / Math.max(4, ...loop.map(([volume]) => volume + 0.3)), (2 * height) / (high - low));
  const [volumeSpan, flowSpan] = [width / pixelsPerLitre, (2 * height) / pixelsPerLitre];
  if (width > 0) {
    plot(
      area,
      { low: 0, high: volumeSpan, step: Math.ceil(volumeSpan / 8), unit: litres },
      { low, high: low + flowSpan, step: 2 * Math.ceil(flowSpan / 18), unit: litres && "L/s" },
      loop,
    );
  }
}
