// Follows the file that `eabc report --watch` rewrites. A page on disk may not read files, so it
// loads itself in a hidden frame, and that copy tells when it was written.
(() => {
  const { written, live } = document.documentElement.dataset;
  if (location.search.startsWith("?probe")) {
    parent.postMessage(written, "*");
    return window.stop();
  }
  const POLL_MS = 1500,
    QUIET_MS = 1500;
  const all = (selector) => [...document.querySelectorAll(selector)];
  let frame,
    touchedAt = 0,
    isDragging = false;

  // Sections and rows come and go during a run, so each part is known by its section's title.
  function parts(selector) {
    return all("[data-title]").flatMap((section) =>
      [section, ...section.querySelectorAll("*")]
        .filter((node) => node.matches(selector))
        .map((node, k) => [`${section.dataset.title} ${k}`, node]),
    );
  }
  const saved = (selector, read) =>
    Object.fromEntries(parts(selector).map(([key, node]) => [key, read(node)]));

  function reload() {
    const top = parts("[data-title]").find(([, node]) => node.getBoundingClientRect().bottom > 0);
    const place = {
      top: scrollY > 0 && top && [top[0], top[1].getBoundingClientRect().top],
      open: saved("details", (node) => node.open),
      checked: saved("[type=checkbox]", (node) => node.checked),
      scrolled: saved(".scroll", (node) => [node.scrollLeft, node.scrollTop]),
      focused: saved("input", (node) => node === document.activeElement),
    };
    history.scrollRestoration = "manual";
    history.replaceState({ ...history.state, place }, "");
    location.reload();
  }

  function restore({ top, open, checked, scrolled, focused }) {
    for (const [key, node] of parts("details")) node.open = open[key] ?? node.open;
    for (const [key, node] of parts("[type=checkbox]")) node.checked = checked[key] ?? false;
    for (const [key, node] of parts(".scroll")) node.scrollTo(...(scrolled[key] ?? [0, 0]));
    for (const [key, node] of parts("input")) if (focused[key]) node.focus({ preventScroll: true });
    const anchor = top && parts("[data-title]").find(([key]) => key === top[0]);
    if (anchor) scrollBy(0, anchor[1].getBoundingClientRect().top - top[1]);
  }

  function probe() {
    if (document.hidden) return;
    frame?.remove();
    frame = Object.assign(document.createElement("iframe"), { hidden: true });
    frame.src = `${location.href.replace(/[?#].*/, "")}?probe${Date.now()}`;
    document.body.append(frame);
  }

  // At once, so that the page does not jump, and again when the pictures have their sizes.
  const place = history.state?.place;
  addEventListener("DOMContentLoaded", () => place && restore(place));
  addEventListener("load", () => {
    if (place) restore(place);
    history.replaceState({ ...history.state, place: null }, "");
    history.scrollRestoration = "auto";
    if (live === "yes") setInterval(probe, POLL_MS);
  });
  for (const kind of ["pointerdown", "pointerup", "pointercancel", "keydown", "wheel"]) {
    addEventListener(
      kind,
      () => {
        touchedAt = Date.now();
        isDragging = kind === "pointerdown";
      },
      { passive: true },
    );
  }
  addEventListener("message", ({ source, data }) => {
    // A reload would turn a half-typed "80." into 80.
    const isTyping = document.activeElement?.dataset.isTyping;
    const isBusy = isTyping || isDragging || Date.now() - touchedAt < QUIET_MS;
    if (source === frame?.contentWindow && data !== written && !isBusy) reload();
  });
})();
