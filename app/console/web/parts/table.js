// Tables. A column has a `title` and a `cell`, and may be `numeric`, or `wide` screens' only.

import { count } from "../text/numbers.js";
import { h } from "./dom.js";
import { quiet } from "./layout.js";

const classOf = ({ numeric, wide }) =>
  [numeric && "numeric", wide && "wide"].filter(Boolean).join(" ");

/** Rows past the first `most` are counted, not drawn. */
export function table(columns, rows, { most = Infinity } = {}) {
  const head = (column) =>
    h("th", { scope: "col", class: classOf(column), "aria-sort": column.sorted }, column.title);
  const line = (row) =>
    h(
      "tr",
      {},
      columns.map((column) => h("td", { class: classOf(column) }, column.cell(row))),
    );
  return [
    h(
      "div",
      { class: "table" },
      h(
        "table",
        {},
        h("thead", {}, h("tr", {}, columns.map(head))),
        h("tbody", {}, rows.slice(0, most).map(line)),
      ),
    ),
    rows.length > most && quiet(`And ${count(rows.length - most)} more.`),
  ];
}
