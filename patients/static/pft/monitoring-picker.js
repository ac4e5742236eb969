// A picture on which the pit of the neck is marked, by pointer or arrow keys. The form's two fields hold the point.

const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** `onChange` is called once the mark has come to rest. */
export function pickerIn(form, onChange = () => {}) {
  const box = form.querySelector(".picker");
  const fields = [form.elements.across, form.elements.down].filter(Boolean);
  const mark = Object.assign(document.createElement("span"), { className: "mark", hidden: true });
  const [svg, outline] = ["svg", "polygon"].map((name) => document.createElementNS("http://www.w3.org/2000/svg", name));
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(outline);
  box?.append(svg, mark);
  let resting;

  function draw() {
    mark.hidden = !fields.length || fields.some((field) => field.value === "");
    [mark.style.left, mark.style.top] = fields.map((field) => `${field.value}%`);
  }

  function place(percents) {
    fields.forEach((field, index) => (field.value = Math.min(100, Math.max(0, percents[index])).toFixed(1)));
    draw();
  }

  function changed() {
    draw();
    clearTimeout(resting);
    resting = setTimeout(onChange, 600);
  }

  if (fields.length) {
    box.onclick = (event) => {
      const { left, top, width, height } = box.getBoundingClientRect();
      place([(100 * (event.clientX - left)) / width, (100 * (event.clientY - top)) / height]);
      changed();
    };
    box.onkeydown = (event) => {
      if (!STEPS[event.key]) return;
      event.preventDefault();
      place(fields.map((field, index) => Number(field.value || 50) + STEPS[event.key][index] * (event.shiftKey ? 10 : 2)));
      changed();
    };
    for (const field of fields) field.oninput = changed;
    draw();
  }
  return {
    showPoint: (shares) => shares && mark.hidden && place(shares.map((share) => 100 * share)),
    showRegion: (corners) => outline.setAttribute("points", (corners ?? []).join(" ")),
  };
}
