// Show what the frames would take, before they are asked for.
import { sizeOf } from "./monitoring-size.js";

const form = document.getElementById("from-station");

function showSize() {
  const station = form.querySelector("[name=station]:checked");
  const bytes = station?.dataset.bytesPerS * form.elements.limit_s.value;
  document.getElementById("frames-size").textContent = station ? `The frames would take up to about ${sizeOf(bytes)}.` : "Choose a station to see what its frames would take.";
}

if (form.elements.station) {
  form.onchange = showSize;
  showSize();
}
addEventListener("pageshow", (event) => event.persisted && location.reload()); // for a new submission number
