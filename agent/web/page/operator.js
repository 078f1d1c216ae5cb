// Logging in, and the actions that need it. The session lasts as long as this tab.

import { post } from "./api.js";
import { byId, notify, setText } from "./dom.js";

const stored = () => JSON.parse(sessionStorage.getItem("weirwatch"));

function keep(session) {
  sessionStorage.setItem("weirwatch", JSON.stringify(session));
  setText(byId("session"), session ? `Log out ${session.operator}` : "Log in");
}

/** Resolves to whether the dialog was answered with yes. */
function ask(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    // The event comes a moment late, so it may be that of the question before.
    dialog.onclose = () => dialog.open || resolve(dialog.returnValue === "yes");
  });
}

async function logIn() {
  setText(byId("login-error"), "");
  const done = await ask(byId("login"));
  byId("login").querySelector("form").password.value = "";
  return done;
}

async function tryPassword(event) {
  event.preventDefault();
  const { operator, password } = event.target;
  try {
    const { token } = await post("login", { operator: operator.value, password: password.value });
    keep({ operator: operator.value, token });
    byId("login").close("yes");
  } catch (error) {
    setText(byId("login-error"), error.status ? error.message : "The agent does not answer.");
    password.select();
  }
}

function logOut() {
  post("logout", {}, stored().token).catch(() => {}); // the token is forgotten either way
  keep(null);
}

/** Resolves to the shelf's duration if confirmed, and else to null. */
export async function confirm(title, text, button, withDuration = false) {
  setText(byId("confirm-title"), title);
  setText(byId("confirm-text"), text);
  setText(byId("confirm-yes"), button);
  byId("shelf").hidden = !withDuration;
  return (await ask(byId("confirm"))) ? byId("shelf").querySelector("select").value : null;
}

/** Asks for a login when it needs one. Resolves to whether the action was carried out. */
export async function act(order, doneText) {
  if (document.body.classList.contains("stale")) return false;
  while (stored() || (await logIn())) {
    try {
      await post("actions", order, stored().token);
      notify(doneText);
      document.dispatchEvent(new Event("changed"));
      return true;
    } catch (error) {
      if (error.status !== 401) {
        notify(error.status ? `Not done: ${error.message}` : "No answer. Look whether it was done.", true);
        return false;
      }
      keep(null);
    }
  }
  return false;
}

keep(stored());
byId("session").onclick = () => (stored() ? logOut() : logIn());
byId("login").querySelector("form").onsubmit = tryPassword;
for (const button of document.querySelectorAll(".cancel")) {
  button.onclick = () => button.closest("dialog").close();
}
