// Every page works without this script.
document.querySelector("[aria-invalid]")?.focus();
// The listeners are on the document, so that they also serve parts that are replaced later.
document.addEventListener("click", (event) => {
  if (event.target.closest("[data-print]")) print();
  const question = event.target.closest("[data-confirm]")?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});
// The second click of a double click would cancel the first one's answer, and with it a new login's cookie.
const sentAt = new WeakMap();
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (event.timeStamp - (sentAt.get(event.target) ?? -Infinity) < 2000) event.preventDefault();
  else sentAt.set(event.target, event.timeStamp);
});

// A page that waits for a job shows the result once it is there.
if (document.querySelector("[data-reload]")) setTimeout(() => location.reload(), 2000);

// A part with `data-live` follows the server's state: that of this page, or of its `data-from`.
// A part that is in use is left alone until the next round, so nothing that was typed or ticked is lost.
const LIVE_MS = 5000;
const liveParts = (page) => [...page.querySelectorAll("[data-live]")];
const contentOf = (part) => part.innerHTML.replace(/name="form_token" value="[^"]*"/g, "");
const lastSeen = new Map(liveParts(document).map((part) => [part.dataset.live, contentOf(part)]));
const isChanged = (field) =>
  field.options
    ? field.selectedIndex !== Math.max(0, [...field.options].findIndex((option) => option.defaultSelected))
    : field.value !== field.defaultValue || field.checked !== field.defaultChecked;
const isInUse = (part) =>
  part.querySelector(":focus-visible, :active, .fault") ||
  [...part.querySelectorAll("input:not([type=hidden]), textarea, select")].some(isChanged);

function update(part, next) {
  if (contentOf(next) === lastSeen.get(part.dataset.live) || isInUse(part)) return;
  lastSeen.set(part.dataset.live, contentOf(next));
  const wasOpen = [...part.querySelectorAll("details")].map((details) => details.open);
  part.replaceChildren(...next.childNodes);
  part.querySelectorAll("details").forEach((details, i) => (details.open = wasOpen[i] ?? details.open));
}
async function refresh() {
  const parts = liveParts(document);
  // The page itself has every part, so one request is enough.
  const source = parts.every((part) => part.dataset.from) ? parts[0].dataset.from : location.href;
  const answer = await fetch(source, { redirect: "manual" });
  if (!answer.ok) return;
  for (const next of liveParts(new DOMParser().parseFromString(await answer.text(), "text/html"))) {
    const part = parts.find((one) => one.dataset.live === next.dataset.live);
    if (part) update(part, next);
  }
}
async function keepFresh() {
  if (!document.hidden) await refresh().catch(() => {}); // the service may be away for a moment
  setTimeout(keepFresh, LIVE_MS);
}
if (document.querySelector("[data-live]")) setTimeout(keepFresh, LIVE_MS);
