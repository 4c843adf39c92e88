// The operator's orders: their buttons, and the list of those in force.
import {open, post, toast} from './api.js';
import {$, addrs, button, card, el, nameLink, small, stamp, table} from './dom.js';
import {choice, field} from './forms.js';
import {here, refresh} from './place.js';

const spans = {'10m': '10 minutes', '1h': 'An hour', '24h': 'A day', '7d': 'A week'};
const span = (first, text) => choice('For', 'for', {[first]: text, ...spans});
const note = () => field('Note, for whoever finds the order', el('input', {name: 'note', maxlength: 500}));

// Each gives its question, its consequence, and the fields that it takes.
const commands = {
  pause: (what, {name}) => [`Pause steering of ${what}?`, 'Every server gives the owner\'s answer. Clients keep what they have until its TTL ends.',
    name && choice('It covers', 'subtree', {'': 'This name alone', yes: 'All names below it too'}), span('', 'Until it is resumed'), note()],
  resume: what => [`Resume steering of ${what}?`, 'Every server goes back to the nearest proven addresses.'],
  remeasure: what => [`Measure ${what} again?`, 'The public resolvers are asked, and the addresses are probed and proved.'],
  evict: (what, {address}) => [`Evict ${address ?? 'an address or a network'} from ${what}?`, 'No server chooses it until the time is up, or you restore it.',
    field('Address or network', el('input', {name: 'address', value: address, required: ''})), span('24h'), note()],
  restore: (what, {address}) => [`Restore ${address} for ${what}?`, 'It is served again once it passes a proof.'],
  insecure: what => [`Stop validating ${what}?`, 'Forged answers for it, and all below it, would be believed. Do this only for its owner\'s mistake.', span('1h'), note()],
  secure: what => [`Validate ${what} again?`, 'If its signatures are still broken, it fails again.'],
  flush: what => [`Flush ${what}?`, 'This server forgets what it has cached for it.'],
};

// order makes the button of a command. With no name it is for all names.
export function order(label, command, {name, address, subtree} = {}) {
  const {site} = here().query, what = (name || 'all names') + (site && !command.endsWith('secure') ? ` at ${site}` : '');
  const terms = () => commands[command](what, {name, address});
  return button(label, async () => {
    const [question, consequence, ...fields] = terms();
    [$('#question').textContent, $('#consequence').textContent] = [question, consequence];
    $('#terms').replaceChildren(...fields.filter(Boolean));
    if (!await open($('#confirm'))) return;
    const given = {name, address, subtree, ...Object.fromEntries(new FormData($('#confirm form')))};
    try {
      const receipt = await post(command, {...given, all: !name || undefined, subtree: !!given.subtree});
      toast(['Done.', ...receipt.notes ?? []].join(' '));
    } catch (error) {
      toast(error.message);
    }
    refresh();
  }, {'data-command': command, title: terms()[0].slice(0, -1)});
}

export const pausesAll = o => o.action === 'pause' && !o.name;
const kinds = {pause: ['Paused', 'Resume'], evict: ['Evicted', 'Restore'], insecure: ['Not validated', 'Secure']};
export const lift = o => order(kinds[o.action][1], kinds[o.action][1].toLowerCase(), {...o, address: o.address ?? o.network});

export function orders(list) {
  const held = list.filter(o => Object.hasOwn(kinds, o.action));
  return held.length > 0 && card('Orders in force', 'They hold on every server of the site', table(held, '',
    ['Order', o => [kinds[o.action][0], o.note && small(o.note)]],
    ['Name', o => o.name ? [nameLink(o.name), (o.subtree || o.action === 'insecure') && small('and all below it')] : 'All names'],
    ['Address', o => addrs([o.address ?? o.network].filter(Boolean))],
    ['Since', o => stamp(o.time)],
    ['Until', o => o.until ? stamp(o.until) : 'it is resumed'],
    ['Action', lift, 'number']));
}
