// Talks to the server. Addresses are relative, so the page also works under a proxy's path.

const ANSWER_WITHIN_MS = 5000;

export class Refusal extends Error {
  constructor(status, why) {
    super(why);
    this.status = status;
  }
}

export async function request(path, options = {}) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
  const body = await reply.json();
  if (!reply.ok) throw new Refusal(reply.status, body.error);
  return body;
}

export function api(resource, query) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return request(`api/v1/${resource}?${new URLSearchParams(given)}`);
}

// Asks again and again while the page is in view. Returns a function that ends it; an answer that is
// still on its way is then dropped, so it cannot overwrite that of a newer question.
export function poll(everyMs, ask, onAnswer, onProblem) {
  let timer;
  let isEnded = false;
  async function turn() {
    let waitMs = everyMs;
    const done = (handle) => (value) => isEnded || handle(value);
    const fail = (problem) => {
      waitMs = Math.max(everyMs, 2000);
      onProblem(problem);
    };
    try {
      if (!document.hidden) await ask().then(done(onAnswer), done(fail));
    } finally {
      if (!isEnded) timer = setTimeout(turn, waitMs);
    }
  }
  turn();
  return () => {
    isEnded = true;
    clearTimeout(timer);
  };
}
