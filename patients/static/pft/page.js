// Helpers for pages that change in place.

/** Replace each element that matches `selector` with its namesake in `html`. */
export function replaceParts(html, selector) {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  const focused = document.activeElement;
  for (const part of document.querySelectorAll(selector)) {
    const replacement = fresh.getElementById(part.id);
    if (replacement) part.replaceWith(replacement);
  }
  if (!focused.isConnected) {
    const controls = [...document.querySelectorAll("main a, main button")];
    controls.find((control) => control.outerHTML === focused.outerHTML)?.focus();
  }
}

/** A socket that reconnects. After a log-out, the page goes to the log-in form instead. */
export function keepSocket(path, onMessage, onClose = () => {}) {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}${path}`);
  socket.onmessage = (event) => onMessage(typeof event.data === "string" ? JSON.parse(event.data) : event.data, socket);
  socket.onclose = () => {
    onClose();
    setTimeout(async () => {
      const page = await fetch(location.href, { method: "HEAD" }).catch(() => null);
      if (page?.redirected) location.reload();
      else keepSocket(path, onMessage, onClose);
    }, 1000);
  };
}
