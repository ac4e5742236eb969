// Send a trial's form with a progress bar. A refused form keeps its chosen files.
import { replaceParts } from "./page.js";
import { zipOf } from "./zip.js";

const form = document.querySelector("[data-upload]");
const folder = form.querySelector("#frames-folder");
const [backFile, backFolder] = form.querySelectorAll("#back-file, #back-folder");
const status = form.querySelector("[data-uploading]");
const bar = status.querySelector("progress");
const button = form.querySelector("button");

for (const field of form.querySelectorAll("[data-needs-script]")) field.hidden = false;
for (const [one, other] of [[folder, form.elements.recording], [backFolder, backFile]]) {
  one.onchange = () => (other.value = "");
  other.onchange = () => (one.value = "");
}

function showProgress(text, share) {
  status.hidden = false;
  bar.labels[0].textContent = `${text}: ${Math.round(100 * share)}%`;
  bar.value = share;
}

function showProblem(text) {
  const summary = Object.assign(document.createElement("div"), { className: "error-summary", role: "alert", tabIndex: -1 });
  summary.append(Object.assign(document.createElement("h2"), { textContent: "There is a problem" }), text);
  document.getElementById("errors").replaceChildren(summary);
}

function send(data) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = (event) => showProgress("Uploading", event.loaded / event.total);
    request.onload = () => resolve(request);
    request.onerror = () => reject(new Error("The upload broke off. Check the connection and that you are logged in, then add the trial again."));
    request.open("POST", form.action);
    request.send(data);
  });
}

/** Each file with its name in the zip. `side` takes the place of the chosen folder's own name. */
function named(files, side) {
  return files.map((file) => {
    const path = file.webkitRelativePath || `/${file.name}`;
    return [side ? path.replace(/^[^/]*/, side) : path, file];
  });
}

/** Resolves to the address to go to, or to nothing if the form needs correcting. */
async function submit() {
  const data = new FormData(form);
  const front = [...folder.files, ...form.elements.recording.files];
  const back = [...backFolder.files, ...backFile.files];
  if (back.length && !front.length) throw new Error("Add the front camera's recording as well.");
  const bytes = [...front, ...back].reduce((sum, file) => sum + file.size, 0);
  const limit = Number(form.dataset.maxBytes);
  if (bytes > limit) throw new Error(`The recording is larger than ${limit / 1e6} MB. Record one manoeuvre in each file.`);
  if (folder.files.length || back.length) {
    const files = new Map(back.length ? [...named(front, "front"), ...named(back, "back")] : named(front));
    const name = (front[0].webkitRelativePath || front[0].name).split("/")[0];
    data.set("recording", await zipOf(files, (share) => showProgress("Packing the files", share)), `${name}.zip`);
  }
  const reply = await send(data);
  if (reply.status !== 200) {
    const plain = reply.getResponseHeader("Content-Type") === "text/plain";
    throw new Error(plain ? reply.responseText : "The server could not store the trial. Reload this page and try again.");
  }
  if (reply.responseURL !== form.action) return reply.responseURL;
  replaceParts(reply.responseText, "[data-errors]");
}

form.onsubmit = async (event) => {
  event.preventDefault();
  button.disabled = true;
  const next = await submit().catch((error) => showProblem(error.message));
  if (next) return location.assign(next);
  button.disabled = false;
  status.hidden = true;
  document.querySelector(".error-summary")?.focus();
};

// Coming back to a sent form would reuse its submission number, and the next trial would be taken for a repeat.
addEventListener("pageshow", (event) => event.persisted && location.reload());
