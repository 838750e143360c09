// The pieces that pages are laid out from.

import { h } from "./dom.js";

export const heading = (title, { lead, actions } = {}) =>
  h(
    "div",
    { class: "heading" },
    h("div", {}, h("h1", { tabindex: -1 }, title), lead && h("p", { class: "lead" }, lead)),
    actions && h("div", { class: "actions" }, actions),
  );

export const card = (title, ...content) =>
  h("section", { class: "card" }, title && h("h2", {}, title), content);

export const quiet = (...text) => h("p", { class: "quiet" }, text);

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

export const linkButton = (label, href, kind = "") =>
  h("a", { class: `button ${kind}`, href }, label);

/** `tone` is good, warn, bad or plain. */
export const notice = (tone, title, ...content) =>
  h("div", { class: `notice ${tone}` }, title && h("strong", {}, title), content);

export const warnings = (texts) =>
  texts.length > 0 &&
  notice(
    "warn",
    null,
    texts.map((text) => h("p", {}, text)),
  );

export const failure = (error, retry) =>
  notice("bad", null, h("p", {}, error.message), retry && button("Try again", retry));

export const stats = (...entries) =>
  h(
    "dl",
    { class: "stats" },
    entries
      .filter(Boolean)
      .map(({ label, value, note, tone }) =>
        h(
          "div",
          {},
          h("dt", {}, label),
          h("dd", { class: `value ${tone ?? ""}` }, value),
          h("dd", { class: "note" }, note),
        ),
      ),
  );

/** A list of [label, value] pairs, without those that have no value. */
export const facts = (...pairs) =>
  h(
    "dl",
    { class: "facts" },
    pairs
      .filter(([, value]) => value)
      .map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))),
  );
