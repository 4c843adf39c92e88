import {get} from './api.js';
import {bars, cdf, room} from './charts.js';
import {age, badge, banner, card, count, el, empty, facts, key, link, meter, ms, percent, region, show, small, table, tile, title} from './dom.js';
import {order, orders, pausesAll} from './orders.js';
import {gainOf} from './report.js';

function tiles(status, {in_use: inUse}, day) {
  const {steered, passed} = status.queries, shadow = status.mode === 'shadow', gain = gainOf(day, shadow);
  const jobs = Math.max(status.jobs, status.queued), done = jobs - status.queued;
  return el('div', {class: 'tiles'},
    shadow
      ? tile('Would be steered', percent(inUse.steered, inUse.queries), small(`of ${count(inUse.queries)} queries for measured names in use`))
      : tile('Queries steered', percent(steered, steered + passed), small(`${count(steered)} of ${count(steered + passed)} since this server started`)),
    tile(shadow ? 'RTT to be saved' : 'RTT saved', ms(gain.per_query_ms), small(`for each query of the last day, and ${ms(gain.per_steered_query_ms)} for each steered one`)),
    status.paused ? tile('Steering', 'Paused', small('every client gets the owner\'s answer'))
      : tile('Service RTT', ms(status.served_rtt_ms), small(status.owner_rtt_ms ? `in place of ${ms(status.owner_rtt_ms)}, over the steered names` : 'no name is steered')),
    tile('Measuring cycle', jobs ? `${Math.floor(100 * done / jobs)}%` : '–', meter(jobs, ['good', done]),
      small(status.measuring ? `${count(status.queued)} records to go` : jobs ? 'up to date' : 'waiting for popular names')));
}

export function state(status) {
  if (status.orders.some(pausesAll)) return badge('warn', 'Paused');
  if (status.problems.length) return badge('bad', 'Needs attention');
  return status.mode === 'shadow' ? badge('warn', 'Shadow mode') : badge('good', status.role === 'measure' ? 'Measuring' : 'Steering');
}

const sites = list => list && card('Sites', 'Each has its own table', table(list, '',
  ['Site', s => [link(s.site, '', {site: s.site}), small(s.groups?.join(', ') ?? 'all other groups')]],
  ['State', state], ['Names steered', s => count(s.names.steered), 'number'],
  ['Owner\'s RTT', s => ms(s.owner_rtt_ms), 'number'], ['Our RTT', s => ms(s.served_rtt_ms), 'number'], ['Evictions', s => count(s.evictions), 'number']));

function ailing({resolvers}) {
  const names = (resolvers ?? []).filter(r => r.silent || r.slowed).map(r => r.name);
  return names.length > 0 && banner('warn', `Public resolvers that are silent or drop our queries: ${names.join(', ')}. Fewer new addresses may be found.`, link('Resolvers', 'resolvers'));
}

function curves(status, gain) {
  if (status.paused) return empty('Steering is paused for all names. Measuring goes on, and the curves return when you resume.');
  return gain.records ? cdf(room(2 / 3), gain.without_ms, gain.with_ms) : empty('Nothing has been measured. Names are taken as they become popular.');
}

function census({names, addresses}) {
  const parts = [
    ['good', names.steered, 'Steered'], ['owner_changed', names.unchanged, 'Owner\'s answer stands'],
    ['expired', names.left_alone, 'Left alone'], ['proof_failed', names.pending, 'Pending']];
  const total = parts.reduce((sum, [, n]) => sum + n, 0);
  return card('Names', `${count(total)} in the table`, meter(total, ...parts), facts(parts.map(([tone, n, text]) => [key(tone, text), count(n)])),
    el('br'), el('h2', {}, 'Addresses'), facts([
      ['Served', count(addresses.served)], ['Proven, in reserve', count(addresses.proven)],
      ['Failed', count(addresses.failed)], ['Unproven', count(addresses.unproven)]]));
}

function server(status) {
  const probes = f => f.suspended ? 'none get through' : f.icmp_fault || f.ping === 'denied' ? 'TCP handshakes' : `ping (${f.ping})`;
  return card('This server', status.problems.length ? 'Its problems are at the top of the page' : 'Nothing is wrong', facts([
    ['Site', status.site], ['Role', `${status.role}, ${status.duty}`], status.measurer && ['Measurer', status.measurer],
    ['Store', el('span', {title: status.store}, status.store.replace(/^\/.*\//, ''))], ['Fast lane', status.fast_lane.listeners.join(' ') || 'off'],
    ...status.families.map(f => [`Probes, ${f.family.replace('ip', 'IP')}`, probes(f)])]));
}

function policies(list) {
  const unused = s => s.unused_lines > 0 && el('small', {title: s.unused_examples.join('\n')}, `${count(s.unused_lines)} unused lines`);
  return list.length > 0 && card('Policies', 'The first that matches decides', table(list, '',
    ['Policy', p => [p.name, p.sources.map(s => small(s.source))]],
    ['For', p => p.groups.join(', ') || 'All'],
    ['Action', p => p.action],
    ['Entries', p => [count(p.entries), p.sources.map(unused)], 'number'],
    ['Age', p => age(p.age_seconds), 'number'],
    ['Hits', p => count(p.hits), 'number'],
    ['Last error', p => p.last_error || '–']));
}

export function overview() {
  const head = region(), figures = region(), held = region(), rest = region();
  return {
    nodes: [head, figures, held, rest],
    async load(status) {
      const site = {site: status.site}, [gain, evictions, day] = await Promise.all([get('gain', site), get('evictions/summary', site), get('report', {...site, since: '24h'})]);
      return () => {
        show(head, title('h1', `Overview${status.where}`, '', order('Remeasure all', 'remeasure'), !status.paused && order('Pause all', 'pause')), ailing(status));
        show(figures, tiles(status, gain, day));
        show(held, sites(status.sites), orders(status.orders));
        show(rest,
          el('div', {class: 'split'},
            card('Service RTT, with and without steering', `The share of ${count(gain.records)} measured records whose answer is within each RTT`, curves(status, gain)),
            census(status)),
          el('div', {class: 'split'},
            card('Evictions', `${count(status.evictions)} in the last 30 days`, bars(room(2 / 3), evictions)),
            server(status)),
          policies(status.policies));
      };
    },
  };
}
