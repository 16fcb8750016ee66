// Puts the page together.

import { events, messageOf, token } from "./api.js";
import { h, setText } from "./dom.js";
import { clock } from "./format.js";
import { login } from "./login.js";
import { deadLetters } from "./panels/deadletters.js";
import { header } from "./panels/header.js";
import { joins } from "./panels/joins.js";
import { lookups } from "./panels/lookups.js";
import { members } from "./panels/members.js";
import { memory } from "./panels/memory.js";
import { notices } from "./panels/notices.js";
import { partitions } from "./panels/partitions.js";
import { stages } from "./panels/stages.js";
import { trends } from "./panels/trends.js";
import { poller } from "./poll.js";

const top = header();
const panels = [notices(), stages(), trends(), joins(), lookups(), members(), memory(), partitions(), deadLetters()];
const page = h("div", { class: "page", hidden: "" }, top.root, h("main", {}, ...panels.map((panel) => panel.root)));
const connection = h("p", { class: "connection", role: "alert" });
let lastSeen = 0;

const polling = poller(
  (status, history) => {
    lastSeen = Date.now();
    page.hidden = false;
    page.classList.remove("stale");
    setText(connection, "");
    for (const panel of [top, ...panels]) panel.update(status, history);
  },
  (error) => {
    page.classList.add("stale");
    top.disconnected();
    const age = lastSeen ? ` The figures are from ${clock(lastSeen)}.` : "";
    setText(connection, `No connection to enrichd (${messageOf(error)}).${age} Trying again.`);
  },
);
const form = login(() => polling.run(true));

function askForToken() {
  polling.run(false);
  page.hidden = true;
  setText(connection, "");
  form.ask();
}

document.body.append(connection, form.root, page);
events.addEventListener("unauthorized", askForToken);
if ("needsToken" in document.body.dataset && !token.get()) askForToken();
else polling.run(true);
