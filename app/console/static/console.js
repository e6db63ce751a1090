// Every page works without this script.
document.querySelector("[aria-invalid]")?.focus();
for (const button of document.querySelectorAll("[data-print]")) {
  button.addEventListener("click", () => print());
}
for (const button of document.querySelectorAll("[data-confirm]")) {
  button.addEventListener("click", (event) => confirm(button.dataset.confirm) || event.preventDefault());
}
// The second click of a double click would cancel the first one's answer, and with it a new login's cookie.
for (const form of document.querySelectorAll("form[method=post]")) {
  let sentAt = -Infinity;
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < 2000) event.preventDefault();
    else sentAt = event.timeStamp;
  });
}

// A page that waits for a job shows the result once it is there.
if (document.querySelector("[data-reload]")) setTimeout(() => location.reload(), 2000);

// A part with `data-live` follows the server's state. A part that is in use is left alone until the next round.
const LIVE_MS = 5000;
const lastSeen = new Map();
const isInUse = (part) =>
  part.contains(document.activeElement) ||
  [...part.querySelectorAll("input:not([type=hidden]), textarea")].some(
    (field) => field.value !== field.defaultValue || field.checked !== field.defaultChecked,
  );
async function refresh() {
  const answer = await fetch(location.href, { redirect: "manual" });
  if (!answer.ok) return;
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  const byName = new Map([...fresh.querySelectorAll("[data-live]")].map((part) => [part.dataset.live, part]));
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = byName.get(part.dataset.live);
    const content = next?.innerHTML.replace(/name="form_token" value="[^"]*"/g, "");
    if (next && content !== lastSeen.get(part.dataset.live) && !isInUse(part)) {
      lastSeen.set(part.dataset.live, content);
      part.replaceWith(next);
    }
  }
}
async function keepFresh() {
  if (!document.hidden) await refresh().catch(() => {}); // the service may be away for a moment
  setTimeout(keepFresh, LIVE_MS);
}
if (document.querySelector("[data-live]")) setTimeout(keepFresh, LIVE_MS);
