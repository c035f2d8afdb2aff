// The daemon renders the page. This swaps in fresh parts, leaves alone one that is being filled in,
// and says so when no answer comes.
const isWaiting = document.querySelector("[data-waiting]");

async function refresh() {
  if (document.hidden) return;
  const lost = document.getElementById("lost") ?? {};
  try {
    const reply = await fetch("./", { signal: AbortSignal.timeout(4000) });
    if (!reply.ok && reply.status !== 422) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (isWaiting && !fresh.querySelector("[data-waiting]")) return location.replace("./");
    for (const shown of document.querySelectorAll("[data-live]")) {
      const part = fresh.getElementById(shown.id);
      const isInUse = [...shown.querySelectorAll("input:not([type=hidden])")].some(
        (input) => input.value || input === document.activeElement);
      if (part && !isInUse && !shown.isEqualNode(part)) {
        const focused = shown.contains(document.activeElement) && document.activeElement.name;
        shown.replaceWith(part);
        if (focused) part.querySelector(`[name="${focused}"]`)?.focus({ preventScroll: true });
      }
    }
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
}
setInterval(refresh, isWaiting ? 1000 : 5000);
document.addEventListener("visibilitychange", refresh);
