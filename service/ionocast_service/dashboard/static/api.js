// Talking to the service. Addresses are relative, so the page also works behind a proxy's path prefix.

import { t, told } from "./language.js";

const PATIENCE_MS = 15000;
const RECONNECT_MS = 2000;
const key = new URLSearchParams(location.search).get("key");

function address(path, query = {}) {
  const url = new URL(path, location.origin + location.pathname);
  for (const [name, value] of Object.entries({ ...query, key })) {
    if (value != null && value !== "") url.searchParams.set(name, value);
  }
  return url;
}

export const get = (path, query) => send("GET", path, query);

// Fails with a sentence for the user.
export async function send(method, path, query, content) {
  const json = content && { headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
  // The service goes by Origin, which the page's own policy of no referrer would blank
  const options = { method, ...json, referrerPolicy: "origin", signal: AbortSignal.timeout(PATIENCE_MS) };
  let reply, body;
  try {
    reply = await fetch(address(path, query), options);
    body = await reply.json();
  } catch {
    throw new Error(t`The service does not answer.`);
  }
  if (!reply.ok) throw new Error(told(body.detail));
  return body;
}

// Follows /v1/stream for ever.
export function subscribe({ onMessage, onClose }) {
  const url = address("v1/stream");
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.addEventListener("message", (event) => onMessage(JSON.parse(event.data)));
  socket.addEventListener("close", () => {
    onClose();
    setTimeout(() => subscribe({ onMessage, onClose }), RECONNECT_MS);
  });
}
