// The page's address holds all of a view, so that it can be reloaded and shared.

export function here() {
  const [path, query] = location.hash.slice(2).split('?');
  return {path, query: Object.fromEntries(new URLSearchParams(query))};
}

// withQuery keeps to the site that has been chosen, unless the query names one.
export const withQuery = (path, query = {}) => `${path}?${new URLSearchParams(Object.entries({site: here().query.site, ...query}).filter(([, value]) => value))}`;
export const route = (path, query) => `#/${withQuery(path, query)}`;
export const refresh = () => dispatchEvent(new Event('refresh'));

// change alters a page's query, and keeps what the user is typing.
export function change(query, changes) {
  history.replaceState(null, '', route(here().path, Object.assign(query, changes)));
  refresh();
}
