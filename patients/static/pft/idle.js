// Keep the login alive while somebody is at work, and leave the page once it has ended.
const CHECK_MS = 15000;
const AT_WORK = "[data-uploading]:not([hidden]), [data-keep-awake]:not([hidden])";
const token = document.querySelector(".masthead [name=csrfmiddlewaretoken]")?.value;
let active = false;

for (const event of ["keydown", "pointerdown", "wheel"]) addEventListener(event, () => (active = true), { passive: true });

async function check() {
  const method = active || document.querySelector(AT_WORK) ? "POST" : "HEAD";
  active = false;
  const reply = await fetch("/still-here/", { method, headers: { "X-CSRFToken": token } }).catch(() => null);
  if (reply?.redirected) location.replace(`/login/?next=${encodeURIComponent(location.pathname)}`);
}

if (token) setInterval(check, CHECK_MS);
