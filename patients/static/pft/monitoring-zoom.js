// Move and zoom without leaving the page. The server draws every stretch, so the links work with no script too.
import { replaceParts } from "./page.js";

const $ = (id) => document.getElementById(id);
let moving = Promise.resolve();

async function show(address) {
  $("zoom").ariaBusy = true;
  const page = await fetch(address).catch(() => null);
  if (!page?.ok || page.redirected) return location.assign(address);
  const html = await page.text();
  const [focused, open] = [document.activeElement, $("each-breath")?.open];
  replaceParts(html, "#zoom");
  history.replaceState(null, "", page.url);
  if (open && $("each-breath")) $("each-breath").open = true;
  if (!focused.isConnected) ($(focused.id) ?? $("zoom-charts")).focus({ preventScroll: true });
  $("zoom-said").textContent = $("zoom-shown").textContent;
}

/** In turn, and each worked out only when its turn comes, so that quick presses add up. */
function move(address) {
  moving = moving.then(() => show(address())).catch(() => {});
}

function addressAt(figure, x) {
  const { left, width } = figure.querySelector("svg").getBoundingClientRect();
  const { from, span, closer, duration, area } = $("zoom").dataset;
  const [first, last] = area.split(" ").map(Number);
  const share = Math.min(1, Math.max(0, ((x - left) / width - first) / (last - first)));
  const [middle, next] = "whole" in figure.dataset ? [share * duration, span] : [Number(from) + share * span, closer];
  return `?from=${(middle - next / 2).toFixed(1)}&span=${next}`;
}

document.addEventListener("click", (event) => {
  const [link, figure] = [event.target.closest("a[href$='#zoom']"), event.target.closest("#zoom figure")];
  if (!(link || figure) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const address = link?.href ?? addressAt(figure, event.clientX);
  if (!$("zoom").contains(link ?? figure)) {
    $("zoom-charts").focus({ preventScroll: true });
    $("zoom").scrollIntoView();
  }
  move(() => (link?.id ? $(link.id).href : address));
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, select, textarea")) return;
  const key = event.key === "=" ? "+" : event.key;
  const link = () => [...document.querySelectorAll("#zoom [data-key]")].find((one) => one.dataset.key === key);
  if (!link() || (event.repeat && $("zoom").ariaBusy)) return;
  event.preventDefault();
  move(() => link().href);
});
