// The browser test. It puts its result where its own script element stands, on any site.
// The server decides the result: this only makes the fetches, and does not know which are forged.
"use strict";
(() => {
  const TIMEOUT_MS = 15000;
  const KEPT = "We keep the time, the result, your network and its provider, and the networks of your resolvers. " +
    "A network is a block of addresses (a /24 or /48): we never keep your address. There are no cookies and no third parties.";
  const BUSY = "Too many tests are being made just now.";
  const FAILURES = {
    404: "The test's server no longer knows this test. It may have been restarted, or the test took over a minute.",
    429: BUSY,
    503: BUSY,
  };

  // A module, or a script in a shadow root, has no currentScript. A stack trace still names its file.
  const source = document.currentScript?.src ?? new Error().stack.match(/https?:\/\/\S+?\/test\.js/)[0];
  const server = new URL(source);

  // Finds a script element for this file that has no result yet, in open shadow roots too.
  function findScript(root) {
    for (const node of root.querySelectorAll("*")) {
      const isFree = node.localName === "script" && node.src.startsWith(source) && !node.nextElementSibling?.matches(".resurvey-test");
      const found = isFree ? node : node.shadowRoot && findScript(node.shadowRoot);
      if (found) return found;
    }
    return null;
  }

  function element(name, ...children) {
    const made = document.createElement(name);
    made.append(...children);
    return made;
  }

  // Gives the response, or else "late" or "failed".
  async function request(url, options) {
    const timer = new AbortController();
    const timeout = setTimeout(() => timer.abort(), TIMEOUT_MS);
    try {
      return await fetch(url, { ...options, signal: timer.signal, cache: "no-store", credentials: "omit", referrerPolicy: "no-referrer" });
    } catch {
      return timer.signal.aborted ? "late" : "failed";
    } finally {
      clearTimeout(timeout);
    }
  }

  async function post(path) {
    const response = await request(new URL(path, server), { method: "POST" });
    if (!response.ok) throw new Error(response.status);
    return response.json();
  }

  // Tells the server what only the browser can know of the fetches.
  async function fetchNames({ domain, labels, secret }) {
    const outcomes = await Promise.all(labels.map((label) => {
      const url = new URL(`/fetch/${label}/${secret}`, server);
      url.hostname = `${label}.${domain}`;
      return request(url, { mode: "no-cors" });
    }));
    return new URLSearchParams({
      late: outcomes.filter((outcome) => outcome === "late").length,
      responses: outcomes.filter((outcome) => typeof outcome !== "string").length,
    });
  }

  async function measure() {
    try {
      const ticket = await post("/start");
      return await post(`/result/${ticket.token}/${ticket.secret}?${await fetchNames(ticket)}`);
    } catch (error) {
      return {
        protection: null,
        headline: "We could not tell whether you are protected.",
        explanation: FAILURES[error.message] ?? "A request to the test's server got no usable reply.",
        resolvers: [],
        advice: ["Try again in a minute."],
      };
    }
  }

  function describe({ address, owner, let_forgery_through }) {
    const blame = let_forgery_through ? [" ", element("strong", "let the forged answer through")] : [];
    return element("li", owner ? `${address} (${owner})` : address, ...blame);
  }

  function list(title, items) {
    return items.length ? [element("h3", title), element("ul", ...items)] : [];
  }

  const style = element("link");
  const status = element("div");
  const again = element("button", "Test again");
  const kept = element("p", KEPT);
  // The style sheet stands inside, since a shadow root takes none from its page.
  const box = element("div", style, status, again, kept);

  async function run() {
    again.setAttribute("aria-disabled", "true");
    delete box.dataset.protection;
    status.replaceChildren(element("h2", "Testing…"), element("p", "This takes a few seconds."));
    const result = await measure();
    status.replaceChildren(
      element("h2", result.headline),
      element("p", result.explanation),
      ...list(result.via_proxy ? "The proxy's resolvers" : "Your resolvers", result.resolvers.map(describe)),
      ...list("What you can do", result.advice.map((text) => element("li", text))),
    );
    box.dataset.protection = String(result.protection);
    again.setAttribute("aria-disabled", "false");
  }

  async function runAgain() {
    if (again.getAttribute("aria-disabled") === "true") return;
    await run();
    // On a phone, the button is a screen below the verdict.
    status.firstChild.scrollIntoView({ block: "nearest" });
  }

  function place(current) {
    const script = current ?? findScript(document);
    if (script?.isConnected && !document.head.contains(script)) script.after(box);
    else document.body.append(box);
    box.parentNode.querySelector(".resurvey-not-started")?.remove();
    run();
  }

  style.rel = "stylesheet";
  style.href = new URL("/test.css", server);
  box.className = "resurvey-test";
  box.lang = "en";
  kept.className = "resurvey-kept";
  status.setAttribute("role", "status");
  again.type = "button";
  again.addEventListener("click", runAgain);
  const current = document.currentScript;
  if (document.body) place(current);
  else document.addEventListener("DOMContentLoaded", () => place(current));
})();
