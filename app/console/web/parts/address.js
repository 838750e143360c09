// Pages live after the #, and ids in its query, where any character is safe.

export function address(name, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  return `#/${name}${given.size ? `?${given}` : ""}`;
}

export function currentAddress() {
  const [name, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return { name, query: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

export function go(name, query) {
  location.hash = address(name, query);
}
