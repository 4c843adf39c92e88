// Forms show times in the reader's zone, and put them into the address in UTC.
import {banner, el, empty, show, stamp} from './dom.js';
import {change} from './place.js';

export const field = (label, control) => el('label', {}, label, control);
export const search = (label, name, placeholder, more) => field(label, el('input', {name, type: 'search', placeholder, ...more}));
export const time = (label, name) => field(label, el('input', {name, type: 'datetime-local', step: 1}));
export const choice = (label, name, options) => field(label, el('select', {name}, Object.entries(options).map(([value, text]) => el('option', {value}, text))));
export const moment = text => text && new Date(text).toISOString();

const isTime = control => control.type === 'datetime-local';
const named = form => [...form.elements].filter(control => control.name);
const values = form => Object.fromEntries(named(form).map(control => [control.name, isTime(control) ? moment(control.value) : control.value]));

function filled(query, handlers, fields) {
  const form = el('form', {class: 'filters', ...handlers}, fields);
  for (const control of named(form)) {
    const value = query[control.name] ?? '';
    control.value = value && isTime(control) ? stamp(value).replace(' ', 'T') : value;
  }
  return form;
}

// filters take effect as they are typed.
export function filters(query, ...fields) {
  let timer;
  return filled(query, {onsubmit: event => event.preventDefault(), oninput({currentTarget: form}) {
    clearTimeout(timer);
    timer = setTimeout(() => form.isConnected && change(query, {...values(form), offset: 0}), 250);
  }}, fields);
}

// inquiry is for what is too costly to repeat. It asks at the button, and at once if the address holds a question.
export function inquiry(query, label, answer, ask, ...fields) {
  let turn = 0;
  async function run() {
    const mine = ++turn;
    answer.replaceChildren(empty('Looking…'));
    const found = await ask().catch(error => banner('bad', error.message));
    if (mine === turn) show(answer, found);
  }
  const form = filled(query, {onsubmit(event) {
    event.preventDefault();
    change(query, values(form));
    run();
  }}, [fields, el('button', {class: 'primary'}, label)]);
  if (named(form).some(control => control.value)) run();
  return el('section', {class: 'card'}, form);
}
