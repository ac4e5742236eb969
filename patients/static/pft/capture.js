// The capture page. The server's rows decide what is happening, so a reload rejoins it.
import { drawCurves } from "./live-charts.js";
import { keepSocket } from "./page.js";
import { previewIn, setText } from "./preview.js";

const $ = (id) => document.getElementById(id);
const form = $("capture");
const { showPicture, showHints, clear } = previewIn($("preview").parentElement);
const OFFLINE = "The station is offline. Start “pft station” on its computer, or choose another camera.";
const BUSY = "The station is busy with another patient. Close their capture page or stop their monitoring, or take it over if they have left.";
const CUT_OFF = "The connection is lost. The station keeps what it records, and sends it when the connection is back.";

let state = null; // null while there is no connection to the server
let curve = { stream: null, samples: [] };
let notice = "";
let asking = false;
let drawing = false;

const capture = () => state?.capture;
const isLive = () => ["recording", "stopping"].includes(capture()?.state);
const status = () => state?.statuses[form.elements.station.value] ?? "offline";
const scale = () => JSON.parse($("scale").textContent);

function problem() {
  if (!state) return curve.stream ? CUT_OFF : notice;
  if (status() === "offline") return isLive() ? CUT_OFF : OFFLINE;
  if (status() === "busy") return notice || BUSY;
  return notice || state.problem || (capture()?.state !== "discarded" && capture()?.problem) || "";
}

function prompt() {
  if (!state) return "Connecting";
  if (isLive()) return (curve.stream === capture().id && curve.prompt) || "Breathe normally";
  if (status() !== "ready") return "Not ready";
  if (capture()?.state === "discarded" && curve.stream === capture().id) return "Discarded";
  return curve.phase === "done" ? "Well done" : "Ready";
}

function render() {
  const live = isLive();
  setText($("prompt"), prompt());
  setText($("problem"), problem());
  $("problem").hidden = !problem();
  $("stage").dataset.phase = live || curve.phase === "done" ? (curve.phase ?? "quiet") : "idle";
  $("choices").disabled = live;
  $("discard").hidden = !live;
  $("take-over").hidden = status() !== "busy";
  $("go").disabled = !(live || status() === "ready");
  setText($("go").firstElementChild, live ? "Stop" : capture()?.state.match(/uploading|stored/) ? "Next trial" : "Start");
  for (const option of form.elements.station.options) {
    setText(option, `${option.dataset.name} (${state?.statuses[option.value] ?? "offline"})`);
  }
  document.querySelectorAll(".flame").forEach((flame, index) => flame.classList.toggle("out", index + 1 <= 10 * (curve.share_out ?? 0)));
  const dropped = capture()?.dropped ? ` Frames dropped in the last trial: ${capture().dropped}.` : "";
  setText($("scale-note"), scale().note + dropped);
  drawCurves($("live-curve"), $("live-loop"), curve.samples, scale().mm_per_litre);
  form.dispatchEvent(new CustomEvent("drawn", { detail: { arrived_s: curve.arrived_s, samples: curve.samples.length } }));
}

function renderSoon() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    render();
  });
}

function addSamples(news, socket) {
  const have = news.stream === curve.stream ? curve.samples : [];
  if (news.first > have.length) {
    if (!curve.resendAsked || performance.now() - curve.resendAsked > 1000) {
      curve.resendAsked = performance.now();
      socket.send("resend");
    }
    return;
  }
  curve = { ...news, samples: have.slice(0, news.first).concat(news.samples) };
  showHints(news.hidden ? ["The chest is hidden or out of place."] : [], "Recording.");
}

function hear(message, socket) {
  if (message instanceof Blob) return showPicture(message);
  if (message.type === "hints") return showHints(message.hints, "Well placed.", message.view);
  if (message.type === "samples") addSamples(message, socket);
  else if (message.type === "problem") notice = message.problem;
  else {
    const wasLive = isLive();
    state = message;
    if (wasLive && !isLive()) showHints([], "");
    if (capture()?.state === "stored") notice = "";
    if (status() !== "ready") clear();
  }
  renderSoon();
}

async function ask(url) {
  if (asking) return;
  asking = true;
  try {
    const reply = await fetch(url, { method: "POST", body: new URLSearchParams(new FormData(form)) });
    if (reply.redirected) return location.reload();
    notice = (await reply.json()).problem ?? "";
  } catch {
    notice = "The server did not answer. Check the connection, and try again.";
  } finally {
    asking = false;
  }
  renderSoon();
}

function go() {
  if ($("go").disabled) return;
  if (isLive()) return ask(`/captures/${capture().id}/stop/`);
  curve = { stream: null, samples: [] };
  $("stage").scrollIntoView(); // leaves room for the result below
  ask(form.action);
}

function enlarge(large = !$("stage").classList.contains("large")) {
  $("stage").classList.toggle("large", large);
  $("enlarge").firstChild.textContent = large ? "Close this view " : "Patient's view ";
  if (large) $("stage").requestFullscreen?.().catch(() => {});
  else if (document.fullscreenElement) document.exitFullscreen();
  renderSoon();
}

form.onsubmit = (event) => {
  event.preventDefault();
  go();
};
$("discard").onclick = () => ask(`/captures/${capture().id}/discard/`);
$("take-over").onclick = () => ask("take-over/");
$("enlarge").onclick = () => enlarge();
form.elements.station.onchange = (event) => location.assign(`?station=${event.target.value}`);
// After a click, the space bar should start the test, not repeat the click.
form.onclick = (event) => event.detail && event.target.tagName !== "SELECT" && setTimeout(() => document.activeElement.blur());
document.onfullscreenchange = () => document.fullscreenElement || enlarge(false);
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
  if (event.key === " " && !event.target.matches("button, [type=checkbox]")) {
    event.preventDefault();
    if (!event.repeat) go();
  } else if (event.key === "f") enlarge();
  else if (event.key === "Escape") enlarge(false);
};
addEventListener("resize", renderSoon);
keepSocket(form.dataset.socket, hear, () => {
  state = null;
  renderSoon();
});
