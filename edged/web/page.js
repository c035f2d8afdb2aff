// The daemon renders the page. This only swaps in a fresh copy, and says so when none comes.
async function refresh() {
  if (document.hidden) return;
  const lost = document.getElementById("lost");
  try {
    const reply = await fetch("./", { signal: AbortSignal.timeout(4000) });
    if (!reply.ok) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").querySelector("main");
    const shown = document.querySelector("main");
    if (!shown.isEqualNode(fresh)) shown.replaceWith(fresh);
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
}
setInterval(refresh, 5000);
document.addEventListener("visibilitychange", refresh);
