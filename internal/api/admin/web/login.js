// The form that asks for the token.

import { token } from "./api.js";
import { h, setText } from "./dom.js";

/** @param {() => void} done called once a token has been entered */
export function login(done) {
  const input = h("input", { id: "token", type: "password", required: "", autocomplete: "off" });
  const fault = h("p", { class: "outcome failed", role: "alert" });
  const root = h("form", { class: "card login", hidden: "" },
    h("img", { src: "static/icon.svg", alt: "" }),
    h("h1", {}, "enrichd"),
    h("label", { for: "token" }, "Enter the pipeline's ", h("code", {}, "admin.token"), ". It is kept until this tab closes."),
    input, h("button", { class: "primary" }, "Open the dashboard"), fault);

  root.addEventListener("submit", (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    input.value = "";
    root.hidden = true;
    done();
  });

  return {
    root,
    ask() {
      if (!root.hidden) return;
      setText(fault, token.get() ? "That token was refused." : "");
      token.forget();
      root.hidden = false;
      input.focus();
    },
  };
}
