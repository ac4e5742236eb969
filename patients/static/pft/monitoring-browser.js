// Monitor with this device's camera: send the server ten pictures a second, each with the time it was taken.
import { post, showProblem, watch } from "./monitoring-live.js";
import { pickerIn } from "./monitoring-picker.js";

const $ = (id) => document.getElementById(id);
const STEP_MS = 100;
const LONGEST_SIDE = 960;
const MOST_QUEUED_BYTES = 2e6;
const PROBLEMS = {
  NotAllowedError: "The browser was not allowed to use the camera. Allow it from the address bar, then reload this page.",
  NotFoundError: "No camera was found. Plug one in, then reload this page.",
};
const form = $("watch");
const video = form.querySelector("video");
const canvas = document.createElement("canvas");
const picker = pickerIn(form, () => session && post(session.mark, form));
let session, socket, starting;

async function openCamera(deviceId) {
  if (!navigator.mediaDevices) return showProblem("Browsers offer their camera only over HTTPS, or on the server's own computer. Ask for an https address, or upload a video.");
  if (!video.requestVideoFrameCallback) return showProblem("This browser cannot time its camera's pictures. Update it, or upload a video.");
  $("go").disabled = true;
  for (const track of video.srcObject?.getTracks() ?? []) track.stop();
  try {
    video.srcObject = await navigator.mediaDevices.getUserMedia({ video: { width: 1280, height: 720, resizeMode: "none", deviceId: deviceId && { exact: deviceId } } });
    await video.play();
  } catch (error) {
    return showProblem(PROBLEMS[error.name] ?? "The camera could not be opened. Close other programs that use it, then reload this page.");
  }
  const [track] = video.srcObject.getVideoTracks();
  track.onended = () => showProblem("The camera stopped. Stop this session, check the camera, and start another.");
  const cameras = (await navigator.mediaDevices.enumerateDevices()).filter(({ kind }) => kind === "videoinput");
  $("camera").replaceChildren(...cameras.map((one) => new Option(one.label, one.deviceId, false, one.deviceId === track.getSettings().deviceId)));
  $("camera").parentElement.hidden = cameras.length < 2;
  showProblem("");
  $("go").disabled = false;
}

function connect() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/ws/monitoring/${session.id}/camera/`);
  socket.onclose = () => setTimeout(connect, 1000);
}

function sendPictures(startMs) {
  let [slot, encoding] = [-1, 0];
  let sent = Promise.resolve(); // pictures are encoded side by side, and must leave in order
  video.requestVideoFrameCallback(function take(now, { captureTime }) {
    video.requestVideoFrameCallback(take);
    const ms = (captureTime || now) - startMs;
    const free = socket.readyState === WebSocket.OPEN && socket.bufferedAmount < MOST_QUEUED_BYTES && encoding < 10;
    if (!free || Math.floor(ms / STEP_MS) <= slot) return;
    slot = Math.floor(ms / STEP_MS);
    const scale = Math.min(1, LONGEST_SIDE / Math.max(video.videoWidth, video.videoHeight));
    Object.assign(canvas, { width: Math.round(scale * video.videoWidth), height: Math.round(scale * video.videoHeight) });
    canvas.getContext("2d").drawImage(video, 0, 0, canvas.width, canvas.height);
    const time = new DataView(new ArrayBuffer(8));
    time.setFloat64(0, ms / 1000, true);
    const jpeg = new Promise((resolve) => canvas.toBlob(resolve, "image/jpeg", 0.9));
    encoding += 1;
    sent = sent.then(() => jpeg).then((picture) => {
      encoding -= 1;
      if (picture && socket.readyState === WebSocket.OPEN) socket.send(new Blob([time, picture]));
    });
  });
}

const stayAwake = () => navigator.wakeLock?.request().catch(() => {});

async function start() {
  const reply = await fetch(location.href, { method: "POST", body: new FormData(form) }).catch(() => null);
  const answer = await reply?.json().catch(() => null);
  if (!answer?.id) return showProblem(answer?.problem ?? "The session could not be started. Check the network, then reload this page.");
  session = answer;
  showProblem("");
  history.replaceState(null, "", session.page);
  [$("before").hidden, $("during").hidden, $("go").textContent] = [true, false, "Stop and measure"];
  onbeforeunload = (event) => event.preventDefault();
  document.onvisibilitychange = stayAwake;
  stayAwake();
  connect();
  sendPictures(performance.now());
  watch(session, picker, undefined, () => (onbeforeunload = null));
}

form.onsubmit = (event) => event.preventDefault();
$("go").onclick = async (event) => {
  if (event.detail > 1) return; // the second half of a double click would stop what the first began
  await (session ? post(session.stop, form) : (starting ??= start().finally(() => (starting = undefined))));
};
$("camera").onchange = () => openCamera($("camera").value);
openCamera();
