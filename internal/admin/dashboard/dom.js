// The parts that pages are made of. Text only ever becomes a text node.

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith('on')) node.addEventListener(key.slice(2), value);
    else if (value !== false && value !== undefined) node.setAttribute(key, value);
  }
  node.append(...present(children));
  return node;
}

const present = children => children.flat(Infinity).filter(child => child || child === 0);

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
export const $ = selector => document.querySelector(selector);

// show redraws a region only if it would look different, and not while text in it
// is selected. The button or link that had the focus keeps it.
export function show(region, ...children) {
  const next = el('div', {}, children), selection = getSelection();
  if (next.innerHTML === region.innerHTML || !selection.isCollapsed && region.contains(selection.anchorNode)) return;
  const controls = () => [...region.querySelectorAll('a, button')];
  const focused = document.activeElement, had = controls().includes(focused);
  region.replaceChildren(...next.childNodes);
  if (had) controls().find(control => control.isEqualNode(focused))?.focus({preventScroll: true});
}

export const count = n => n.toLocaleString('en');
export const ms = n => n ? `${n.toFixed(n < 100 ? 1 : 0)}\u00a0ms` : '–';
export const percent = (part, whole) => whole ? `${(100 * part / whole).toFixed(1)}%` : '–';
// Swedish dates are ISO dates, here in the reader's zone.
export const stamp = time => new Date(time).toLocaleString('sv');
export const when = time => time ? el('time', {datetime: time}, stamp(time)) : '–';
export const route = (path, query = {}) => `#/${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;

export const region = () => el('div', {class: 'stack'});
export const small = (...text) => el('small', {}, text);
export const empty = text => el('p', {class: 'empty'}, text);
export const badge = (tone, text) => el('span', {class: `badge ${tone}`}, text);
export const key = (tone, text) => el('span', {class: `key ${tone}`}, text);
export const banner = (tone, text, action) => el('div', {class: `banner ${tone}`}, el('span', {}, text), action);
export const button = (text, onclick, attributes) => el('button', {type: 'button', onclick, ...attributes}, text);
export const addrs = list => list?.length ? list.map(addr => el('span', {class: 'addr'}, addr)) : '–';
export const nameLink = name => el('a', {href: route('name', {name})}, name);
export const field = (label, control) => el('label', {}, label, control);
export const title = (tag, text, note, ...actions) => el('div', {class: 'title'}, el('div', {}, el(tag, {}, text), note && small(note)), actions.length > 0 && el('div', {class: 'actions'}, actions));
export const card = (text, note, ...body) => el('section', {class: 'card'}, title('h2', text, note), body);
export const tile = (label, figure, ...notes) => el('section', {class: 'card'}, el('p', {class: 'soft'}, label), el('p', {class: 'figure'}, figure), notes);
export const facts = pairs => el('dl', {}, pairs.filter(Boolean).map(([term, value]) => [el('dt', {}, term), el('dd', {}, value)]));

export function meter(whole, ...parts) {
  return el('div', {class: 'meter'}, parts.filter(([, part]) => part > 0).map(([tone, part]) => {
    const bar = el('i', {class: tone});
    bar.style.width = percent(part, whole);
    return bar;
  }));
}

// table takes columns of a heading, a function of the row, and a class.
export function table(rows, none, ...columns) {
  if (!rows.length) return empty(none);
  return el('table', {},
    el('thead', {}, el('tr', {}, columns.map(([label, , kind]) => el('th', {class: kind, scope: 'col'}, label)))),
    el('tbody', {}, rows.map(row => el('tr', {}, columns.map(([label, cell, kind]) =>
      el('td', {class: kind, 'data-label': label}, el('div', {}, cell(row))))))));
}

// filters keeps a form and the page's address in step, so that a view can be shared.
export function filters(path, query, ...fields) {
  let timer;
  const form = el('form', {class: 'filters', onsubmit: event => event.preventDefault(), oninput() {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!form.isConnected) return;
      Object.assign(query, Object.fromEntries(new FormData(form)), {offset: 0});
      history.replaceState(null, '', route(path, query));
      refresh();
    }, 250);
  }}, fields);
  for (const control of form.elements) control.value = query[control.name] ?? '';
  return form;
}

export const refresh = () => dispatchEvent(new Event('refresh'));
// moment sends a time that was typed in the reader's zone.
export const moment = local => local && new Date(local).toISOString();
