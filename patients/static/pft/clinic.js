// On every page: focus an error summary, and follow the worker where the page asks for it.
import { followProgress } from "./progress.js";

document.querySelector(".error-summary")?.focus();
if (document.querySelector("[data-progress]")) followProgress();
