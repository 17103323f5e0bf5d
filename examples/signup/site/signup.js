const api = "https://api.loginradius.com";

async function register({ name, email, password }) {
  // Fetched now, and not when the page loaded: the form may have been open for longer than a token lasts.
  const current = await fetch("sott.json", { signal: AbortSignal.timeout(15_000) });
  const { apiKey, sott } = await current.json();

  const response = await fetch(`${api}/identity/v2/auth/register?${new URLSearchParams({ apikey: apiKey })}`, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-LoginRadius-Sott": sott },
    body: JSON.stringify({ FirstName: name, Email: [{ Type: "Primary", Value: email }], Password: password }),
    signal: AbortSignal.timeout(30_000),
  });
  const reply = await response.json();
  // The vendor may refuse with any HTTP status.
  return { refused: !response.ok || Boolean(reply.ErrorCode), why: reply.Message };
}

const form = document.querySelector("form");
const button = form.querySelector("button");
const status = document.querySelector("[role=status]");

function show(outcome, text) {
  status.className = outcome;
  status.textContent = text; // Never innerHTML: it has the user's words, or the vendor's.
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const user = Object.fromEntries(new FormData(form));
  button.disabled = true;
  show("", "");
  const { refused, why } = await register(user).catch(() => ({ refused: true }));
  button.disabled = false;
  if (refused) {
    show("failed", why ?? "Signing up is not possible just now. Please try again.");
  } else {
    form.reset();
    show("done", `Welcome, ${user.name}. Look for our link at ${user.email}.`);
  }
});
