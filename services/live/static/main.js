// Signs in, follows the address, and says how current the page is.

import { byId, setText } from "./dom.js";
import { FleetView } from "./fleet.js";
import { LinkView } from "./link.js";
import { showNotices } from "./notices.js";
import { Refusal, poll, request } from "./server.js";

const isNarrow = matchMedia("(max-width: 50rem)");
const fleet = new FleetView(onFleet, onProblem);
const link = new LinkView();
let answeredAt = null;
let isPaused = false;

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("link");

function tell(status, tone, banner = "") {
  setText(byId("connection"), status);
  setText(byId("banner"), banner);
  byId("connection").dataset.tone = byId("banner").dataset.tone = tone;
  document.body.classList.toggle("stale", tone === "silent");
}

function onFleet({ counts, links, notices }) {
  showNotices(notices);
  answeredAt = new Date();
  const total = Object.values(counts).reduce((sum, some) => sum + some);
  if (total && counts.silent === total) {
    tell("No data", "unknown", "No link is being heard. Check the senders, and the services.");
  } else {
    tell("Live", "clear");
  }
  if (link.id === null && links.length && !isNarrow.matches) open(links[0].link);
}

function onProblem(problem) {
  if (problem.status === 401) {
    showSession({ needs_token: true, signed_in: false });
    return;
  }
  const what = problem instanceof Refusal ? `No data: ${problem.message}.` : "The server does not answer.";
  const since = answeredAt ? ` What you see is from ${answeredAt.toLocaleTimeString()}.` : "";
  tell(problem.status === 503 ? "Starting" : "Offline", "silent", `${what}${since} Trying again.`);
}

function open(id) {
  document.body.classList.toggle("has-link", chosen() !== null);
  document.title = chosen() === null ? "swaywatch" : `${id} · swaywatch`;
  fleet.mark(id);
  link.show(id);
}

function setPaused(paused) {
  isPaused = paused;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  if (paused) {
    fleet.stop();
    link.stop();
    tell("Paused", "unknown", `Paused at ${new Date().toLocaleTimeString()}. Nothing here is current.`);
  } else {
    fleet.start();
    open(chosen() ?? (isNarrow.matches ? null : link.id));
  }
}

function showSession({ needs_token, signed_in }) {
  const asks = needs_token && !signed_in;
  byId("sign-in").hidden = !asks;
  byId("sign-out").hidden = !needs_token || asks;
  byId("pause").hidden = document.querySelector("main").hidden = asks;
  setPaused(asks);
  if (asks) {
    tell("Signed out", "");
    byId("token").focus();
  }
}

async function signIn(event) {
  event.preventDefault();
  const token = byId("token").value.trim();
  let why = "That is not the token.";
  try {
    // A header cannot carry other letters, and no token has them.
    const headers = /^[!-~]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
    const session = await request("session", { method: "POST", headers });
    if (session.signed_in) why = byId("token").value = "";
    showSession(session);
  } catch {
    why = "The server does not answer.";
  }
  setText(byId("sign-in-problem"), why);
}

byId("sign-in").addEventListener("submit", signIn);
byId("sign-out").addEventListener("click", () => {
  setPaused(true);
  request("session", { method: "DELETE" }).then(() => location.reload(), onProblem);
});
byId("pause").addEventListener("click", () => setPaused(!isPaused));
byId("fleet").addEventListener("query", () => (isPaused ? setPaused(false) : fleet.start()));
addEventListener("hashchange", () => {
  if (document.querySelector("main").hidden) return;
  setPaused(false);
  if (isNarrow.matches && chosen() !== null) byId("name").focus();
});

const stopAsking = poll(2000, () => request("session"), (session) => {
  stopAsking();
  showSession(session);
}, onProblem);
