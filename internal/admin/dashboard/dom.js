// The parts that pages are made of. Text only ever becomes a text node.
import {route} from './place.js';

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

const holdsSelection = node => !getSelection().isCollapsed && getSelection().containsNode(node, true);
const sameBox = (a, b) => /^(DIV|SECTION|DL|P)$/.test(a.nodeName) && a.cloneNode().isEqualNode(b.cloneNode());

// patch replaces only what differs, so selected text stays selected. A table with such text waits, as its rows would shift.
function patch(box, next) {
  const had = [...box.childNodes], wanted = [...next.childNodes];
  for (const [i, node] of wanted.entries()) {
    const was = had[i];
    if (!was) box.append(node);
    else if (was.isEqualNode(node) || was.nodeName === 'TABLE' && holdsSelection(was)) continue;
    else if (sameBox(was, node)) patch(was, node);
    else was.replaceWith(node);
  }
  for (const node of had.slice(wanted.length)) node.remove();
}

// show redraws a region. The button or link that had the focus keeps it.
export function show(region, ...children) {
  const focused = document.activeElement;
  patch(region, el('div', {}, children));
  if (!focused.isConnected) [...region.querySelectorAll('a, button')].find(control => control.isEqualNode(focused))?.focus({preventScroll: true});
}

export const count = n => n.toLocaleString('en');
export const ms = n => n ? `${n.toFixed(n < 100 ? 1 : 0)}\u00a0ms` : '–';
export const percent = (part, whole) => whole ? `${(100 * part / whole).toFixed(1)}%` : '–';
// Swedish dates are ISO dates, here in the reader's zone.
export const stamp = time => new Date(time).toLocaleString('sv');
export const when = time => time ? el('time', {datetime: time}, stamp(time)) : '–';

export function age(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return seconds ? `${Math.floor(seconds / size)}\u00a0${unit}` : '–';
}

export const region = () => el('div', {class: 'stack'});
export const small = (...text) => el('small', {}, text);
export const empty = text => el('p', {class: 'empty'}, text);
export const badge = (tone, text) => el('span', {class: `badge ${tone}`}, text);
export const key = (tone, text) => el('span', {class: `key ${tone}`}, text);
export const banner = (tone, text, action) => el('div', {class: `banner ${tone}`}, el('span', {}, text), action);
export const button = (text, onclick, attributes) => el('button', {type: 'button', onclick, ...attributes}, text);
export const addrs = list => list?.length ? list.map(addr => el('span', {class: 'addr'}, addr)) : '–';
export const link = (text, path, query) => el('a', {href: route(path, query)}, text);
export const nameLink = name => link(name, 'name', {name});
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

// table takes columns of a heading, a function of the row, and a class. It skips those that are false.
export function table(rows, none, ...wanted) {
  if (!rows.length) return empty(none);
  const columns = wanted.filter(Boolean);
  return el('table', {},
    el('thead', {}, el('tr', {}, columns.map(([label, , kind]) => el('th', {class: kind, scope: 'col'}, label)))),
    el('tbody', {}, rows.map(row => el('tr', {}, columns.map(([label, cell, kind]) =>
      el('td', {class: kind, 'data-label': label}, el('div', {}, cell(row))))))));
}

export const siteColumn = rows => rows.some(row => row.site) && ['Site', row => row.site];

export function ranking(text, note, items, label, heading = 'Name', unit = 'Queries') {
  return card(text, note, table(items, 'None.', [heading, item => label(item.key)], [unit, item => count(item.count), 'number']));
}
