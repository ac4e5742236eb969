// On every page: focus an error summary, and keep up to date the parts that ask for it.
import "./idle.js";
import { replaceParts } from "./page.js";
import { followProgress } from "./progress.js";

document.querySelector(".error-summary")?.focus();
if (document.querySelector("[data-progress]")) followProgress();
if (document.querySelector("[data-refresh]")) {
  setInterval(async () => {
    if (!document.querySelector("[data-refresh]")) return;
    const page = await fetch(location.href).catch(() => null);
    if (page?.ok) replaceParts(await page.text(), "[data-refresh]");
  }, 2000);
}
