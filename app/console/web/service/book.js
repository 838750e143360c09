// The whole book, and the names in it, for answers that give only ids.

import { get } from "./api.js";

const NAMES_MS = 60_000;

let names = new Map();
let readAt = -Infinity;

export async function readBook() {
  const book = await get("contracts");
  names = new Map(book.map(({ id, name }) => [id, name]));
  readAt = performance.now();
  return book;
}

/** Makes `nameOf` recent. It never fails, since an id will do where a name is not known. */
export async function readNames() {
  if (performance.now() - readAt > NAMES_MS) await readBook().catch(() => {});
}

export const nameOf = (id) => names.get(id);
