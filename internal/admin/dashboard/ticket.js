import {post} from './api.js';
import {badge, banner, card, el, link, ms, nameLink, region, show, small, table, title, when} from './dom.js';
import {inquiry, moment, search, time} from './forms.js';
import {order, orders} from './orders.js';

const buttons = {pause: 'Pause', flush: 'Flush', insecure: 'Stop validating'};

function story({name, findings, advice, trace}, client) {
  const steps = (trace.steps ?? []).map(step => `${ms(step.elapsed_ms).padStart(9)}  ${'  '.repeat(step.depth)}${step.text}`);
  return [
    card(nameLink(name), link('Its queries', 'queries', {name, client}), table(findings, '',
      ['About', f => badge(f.trouble ? 'bad' : 'idle', f.topic), 'whole'],
      ['Finding', f => [f.text, f.from && small(when(f.from), f.until && [' to ', when(f.until)])]])),
    card('What to do', '', el('div', {class: 'stack'}, advice.map(a => banner('idle', a.text, a.command && order(buttons[a.command], a.command, a))))),
    steps.length > 0 && el('details', {class: 'card'}, el('summary', {}, 'Each step of a query made now'), el('pre', {}, steps.join('\n')))];
}

export function ticket(query) {
  const answer = region(), held = region();
  const ask = async () => story(await post('ticket', {name: query.name, client: query.client, at: moment(query.at)}), query.client);
  return {
    nodes: [
      title('h1', 'Ticket', 'What a name has done for a client, and what to do about it'),
      inquiry(query, 'Look', answer, ask,
        search('Name or URL', 'name', 'https://www.example.com/login', {required: ''}), search('Client, if known', 'client', '192.0.2.7'), time('When, if known', 'at')),
      answer, held],
    load: status => () => show(held, orders(status.orders)),
  };
}
