// Send the form with a progress bar, since a night's file is large. A refused form keeps its chosen file.
import { sizeOf } from "./monitoring-size.js";
import { replaceParts } from "./page.js";

const form = document.getElementById("upload");
const [status, bar, button] = ["[data-uploading]", "progress", "button"].map((part) => form.querySelector(part));
const size = () => form.elements.recording.files[0]?.size ?? 0;

function refuse(text) {
  if (text) {
    const summary = Object.assign(document.createElement("p"), { className: "error-summary", role: "alert", tabIndex: -1, textContent: text });
    document.getElementById("errors").replaceChildren(summary);
  }
  [status.hidden, button.disabled] = [true, false];
  document.querySelector(".error-summary")?.focus();
}

form.elements.recording.onchange = () => (document.getElementById("file-size").textContent = size() ? `This file takes ${sizeOf(size())}.` : "");
form.onsubmit = (event) => {
  event.preventDefault();
  if (size() > form.dataset.maxBytes) return refuse(`The file is larger than ${sizeOf(form.dataset.maxBytes)}. Split it, or monitor from a station.`);
  const request = new XMLHttpRequest();
  request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
  request.onloadend = () => {
    if (request.status !== 200) return refuse("The file could not be stored. Check the network and that you are logged in, then send it again.");
    if (request.responseURL !== form.action) return location.assign(request.responseURL);
    replaceParts(request.responseText, "[data-errors]");
    refuse();
  };
  [status.hidden, button.disabled] = [false, true];
  request.open("POST", form.action);
  request.send(new FormData(form));
};
addEventListener("pageshow", (event) => event.persisted && location.reload()); // for a new submission number
