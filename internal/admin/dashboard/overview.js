import {get, order} from './api.js';
import {bars, cdf, room} from './charts.js';
import {addrs, card, count, el, empty, facts, key, meter, ms, nameLink, percent, region, show, small, stamp, table, tile, title} from './dom.js';

function tiles(status, {in_use: inUse}) {
  const {steered, passed} = status.queries, shadow = status.mode === 'shadow';
  const jobs = Math.max(status.jobs, status.queued), done = jobs - status.queued;
  return el('div', {class: 'tiles'},
    shadow
      ? tile('Would be steered', percent(inUse.steered, inUse.queries), small(`of ${count(inUse.queries)} queries for measured names in use`))
      : tile('Queries steered', percent(steered, steered + passed), small(`${count(steered)} of ${count(steered + passed)} since this server started`)),
    tile(shadow ? 'RTT to be saved' : 'RTT saved', ms(inUse.saved_ms), small('for each steered query, over the names in use')),
    tile('Service RTT', ms(status.served_rtt_ms), small(status.owner_rtt_ms ? `in place of ${ms(status.owner_rtt_ms)}, over the steered names` : 'no name is steered')),
    tile('Measuring cycle', jobs ? `${Math.floor(100 * done / jobs)}%` : '–', meter(jobs, ['good', done]),
      small(status.measuring ? `${count(status.queued)} records to go` : jobs ? 'up to date' : 'waiting for popular names')));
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

function age(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return seconds ? `${Math.floor(seconds / size)}\u00a0${unit}` : '–';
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

export function orders(list) {
  const held = list.filter(o => o.action !== 'remeasure');
  return held.length > 0 && card('Orders in force', 'They hold on every server of the site', table(held, '',
    ['Order', o => o.action === 'pause' ? 'Paused' : 'Evicted'],
    ['Name', o => o.name ? nameLink(o.name) : 'All names'],
    ['Address', o => addrs(o.address && [o.address])],
    ['Since', o => stamp(o.time)],
    ['Until', o => o.until ? stamp(o.until) : 'it is resumed'],
    ['Action', o => o.action === 'pause' ? order('Resume', 'resume', o.name) : order('Restore', 'restore', o.name, o.address), 'number']));
}

export function overview() {
  const head = region(), figures = region(), held = region(), rest = region();
  return {
    nodes: [head, figures, held, rest],
    async load(status) {
      const [gain, evictions] = await Promise.all([get('gain'), get('evictions/summary')]);
      return () => {
        show(head, title('h1', 'Overview', '', order('Remeasure all', 'remeasure'), !status.paused && order('Pause all', 'pause')));
        show(figures, tiles(status, gain));
        show(held, orders(status.orders));
        show(rest,
          el('div', {class: 'split'},
            card('Service RTT, with and without steering', `The share of ${count(gain.records)} measured records whose answer is within each RTT`,
              gain.records ? cdf(room(2 / 3), gain.without_ms, gain.with_ms) : empty('Nothing has been measured. Names are taken as they become popular.')),
            census(status)),
          el('div', {class: 'split'},
            card('Evictions', `${count(status.evictions)} in the last 30 days`, bars(room(2 / 3), evictions)),
            server(status)),
          policies(status.policies));
      };
    },
  };
}
