// Show the worker's progress, and redraw the page when a job ends.
import { keepSocket, replaceParts } from "./page.js";

const live = () => document.querySelector("[data-progress]");

function show(text, share) {
  const label = live().querySelector("[data-stage]");
  if (!label) return;
  label.textContent = text;
  if (share !== undefined) label.control.value = share;
}

export function followProgress() {
  let redrawing = Promise.resolve();
  async function update({ jobs, revision }) {
    if (revision !== live().dataset.revision) {
      const page = await fetch(location.href);
      if (page.redirected) return location.reload();
      replaceParts(await page.text(), "[data-live]");
    }
    if (jobs.length) {
      const others = jobs.length > 1 ? ` (${jobs.length - 1} more waiting)` : "";
      show((jobs[0].stage || "Waiting to be analysed") + others, jobs[0].progress);
    }
  }
  keepSocket(
    live().dataset.progress,
    (message) => (redrawing = redrawing.then(() => update(message)).catch(() => {})),
    () => show("Reconnecting to the server"),
  );
}
