// Requests to the service, and the token that they carry.

import { byId } from "./dom.js";

const TOKEN = "deepen-token";
let loggingIn = null;

/** An error from the service (RFC 9457). `status` is undefined if the service did not answer. */
export class Refusal extends Error {
  constructor(body) {
    super(body.detail);
    Object.assign(this, body);
  }
}

function logIn() {
  loggingIn ??= new Promise((resolve) => {
    const show = (asking) => {
      byId("login").hidden = !asking;
      byId("layout").hidden = asking;
    };
    show(true);
    byId("login-error").textContent = sessionStorage.getItem(TOKEN) ? "That token was refused." : "";
    byId("token").select();
    byId("token").focus();
    byId("login").onsubmit = (event) => {
      event.preventDefault();
      // A header can hold only bytes, so store each UTF-8 byte as one character.
      const bytes = new TextEncoder().encode(byId("token").value.trim());
      sessionStorage.setItem(TOKEN, String.fromCharCode(...bytes));
      show(false);
      loggingIn = null;
      resolve();
    };
  });
  return loggingIn;
}

export const isLoggedIn = () => Boolean(sessionStorage.getItem(TOKEN));

/** Forgets the token and the draft, so that the next person at this browser finds neither. */
export function logOut() {
  sessionStorage.clear();
  location.replace(location.pathname);
}

export async function request(method, path, body) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    if (typeof body === "string") headers["Content-Type"] = "application/json";
    const response = await fetch(`v1/${path}`, { method, body, headers }).catch(() => {
      throw new Refusal({ detail: "The service does not answer." });
    });
    if (response.ok) return response;
    const { status } = response;
    if (status !== 401) {
      const detail = `The service answered ${status}.`;
      throw new Refusal({ detail, ...(await response.json().catch(() => ({}))), status });
    }
    if (token === sessionStorage.getItem(TOKEN)) await logIn();
  }
}

export const call = async (method, path, body) => (await request(method, path, body)).json();
export const get = (path) => call("GET", path);
export const getText = async (path) => (await request("GET", path)).text();
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
