// Watch a session that a station, or another browser, is recording.
import { post, showProblem, watch } from "./monitoring-live.js";
import { pickerIn } from "./monitoring-picker.js";
import { previewIn } from "./preview.js";

const form = document.getElementById("watch");
const picker = pickerIn(form, () => post(form.dataset.mark, form));
const preview = previewIn(form);

form.onsubmit = (event) => event.preventDefault();
watch(form.dataset, picker, ({ picture, problem, simulated }) => {
  showProblem(problem && `${problem} The station keeps trying.`);
  if (simulated) document.getElementById("live-simulated").hidden = false;
  if (picture) preview.showPicture(new Blob([Uint8Array.from(atob(picture), (letter) => letter.charCodeAt(0))]));
});
