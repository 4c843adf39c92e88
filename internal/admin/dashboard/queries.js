import {get} from './api.js';
import {badge, card, count, el, empty, link, ms, nameLink, ranking, region, show, small, table, title, when} from './dom.js';
import {choice, inquiry, moment, search, time} from './forms.js';

const tones = {steered: 'good', resolved: 'idle', cached: 'idle', local: 'idle', blocked: 'warn', refused: 'bad', failed: 'bad'};

const lines = ({queries, more}) => card(`${count(queries.length)} lines`, more ? 'The latest first. There may be more: narrow the search' : 'The latest first',
  table(queries.toReversed(), 'No line matches.',
    ['Time', q => when(q.time)], ['Client', q => [q.client, small(q.group)], 'whole'],
    ['Question', q => [link(q.name, 'ticket', {name: q.name, client: q.client, at: q.time}), small(`${q.type} over ${q.transport}`)]],
    ['Result', q => [badge(tones[q.result], q.result), small(q.policy || q.reason)]],
    ['Answer', q => q.answers?.length ? q.answers.join(' ') : q.rcode], ['Took', q => ms(q.ms), 'number']));

function clients({logged, clients: list}) {
  if (list) return ranking('Busiest clients', 'As the query log writes them', list, client => link(client, 'queries', {client}), 'Client');
  return card('Busiest clients', '', empty(logged ? 'They are shown once you have given the token, as a search asks you to.' : 'Clients are counted only where there is a querylog.'));
}

export function queries(query) {
  const answer = region(), tops = region();
  const ask = async () => lines(await get('queries', {...query, since: moment(query.since), until: moment(query.until)}, {asked: true}));
  return {
    nodes: [
      title('h1', 'Queries', 'This server\'s query log, and who and what is busiest'),
      inquiry(query, 'Search', answer, ask, search('Name', 'name', 'Any part, or a URL'), search('Client or network', 'client', '192.0.2.0/24'),
        choice('Result', 'result', {'': 'Any', ...Object.fromEntries(Object.keys(tones).map(result => [result, result]))}), time('From', 'since'), time('Until', 'until')),
      answer, tops],
    async load() {
      const busiest = await get('busiest', {limit: 10}), since = () => ['Since ', when(busiest.since)];
      return () => show(tops, el('div', {class: 'halves'},
        ranking('Most asked', since(), busiest.names, nameLink), clients(busiest),
        ranking('Most blocked', since(), busiest.blocked, nameLink), ranking('Failing zones', since(), busiest.failing_zones, name => link(name, 'failures', {name}), 'Zone')));
    },
  };
}
