// The users of the service, for an administrator.

import { call, get, request } from "./api.js";
import { button, byId, html, update } from "./dom.js";
import { moment } from "./format.js";
import { showTable } from "./tables.js";

async function act(action) {
  update(byId("users-error"));
  update(byId("new-token"));
  try {
    const { name, token } = (await action()) ?? {};
    if (token) update(byId("new-token"), html("p", {}, `The token of ${name} is shown only now:`), html("pre", {}, token));
    showTable("user-list", ["Name", "Role", "Added", ""], (await get("users")).users, row);
  } catch (error) {
    update(byId("users-error"), error.message);
  }
}

function row({ name, admin, created }) {
  const path = `users/${encodeURIComponent(name)}`;
  const asking = (question, action) => () => confirm(question) && act(action);
  const renew = asking(`The old token of ${name} will stop working. Go on?`, () => call("POST", `${path}/token`));
  const remove = asking(`Remove ${name}? The jobs stay.`, () => request("DELETE", path));
  const buttons = [button("New token", renew, { class: "link" }), " ", button("Remove", remove, { class: "link" })];
  return [name, admin ? "administrator" : "user", moment(created), buttons];
}

export function showUsers() {
  byId("add-user").onsubmit = (event) => {
    event.preventDefault();
    const user = { name: byId("user-name").value.trim(), admin: byId("user-admin").checked };
    act(() => call("POST", "users", JSON.stringify(user)));
  };
  act(() => null);
}
