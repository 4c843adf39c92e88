import {get} from './api.js';
import {addrs, badge, banner, button, card, count, el, empty, link, meter, ms, nameLink, region, show, small, table, tile, title, when} from './dom.js';
import {evictionTable} from './evictions.js';
import {filters, moment, search, time} from './forms.js';
import {order, orders} from './orders.js';
import {change} from './place.js';

const sentence = text => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
const verdict = (steered, shadow) => !steered ? badge('idle', 'Owner\'s answer') : shadow ? badge('warn', 'Would be steered') : badge('good', 'Steered');

export function names(query) {
  const list = region();
  return {
    nodes: [
      title('h1', 'Names'),
      el('section', {class: 'card'}, filters(query, search('Search', 'q', 'Any part of a name, or a URL'))),
      list],
    async load(status) {
      const typed = query.q?.trim(), found = await get('names', {q: typed, limit: 50});
      return () => show(list, card(`${count(found.total)} found${status.where}`, found.total > found.names.length && `The ${found.names.length} most asked are shown`,
        table(found.names, typed ? ['No name in the table matches. See why: ', nameLink(typed)] : 'The table is empty. Names are taken as they become popular.',
          ['Name', n => nameLink(n.name)],
          ['State', n => n.paused ? badge('warn', 'Paused') : [verdict(n.steered, status.mode === 'shadow'), !n.steered && small(n.reason)]],
          ['Answer', n => [addrs(n.answer.slice(0, 2)), n.answer.length > 2 && small(`and ${n.answer.length - 2} more`)]],
          ['Owner\'s RTT', n => ms(n.owner_rtt_ms), 'number'],
          ['Our RTT', n => ms(n.served_rtt_ms), 'number'],
          ['Queries', n => count(n.queries), 'number'])));
    },
  };
}

const proofTones = {proven: 'good', failed: 'bad', down: 'bad'};

// Most addresses of a CDN's name never need a proof, and are folded away.
function record(name, shadow, r, query) {
  const all = r.candidates ?? [], notable = all.filter((c, i) => i < 5 || c.served || c.proof !== 'unproven' || r.owner.includes(c.address));
  const fold = () => change(query, {all: query.all ? '' : 'yes'});
  const candidates = query.all ? all : notable, slowest = Math.max(...candidates.map(c => c.rtt_ms ?? 0));
  const sources = list => el('span', {title: list.join(' ')}, list.slice(0, 2).join(', '), list.length > 2 && small(`and ${list.length - 2} more`));
  return el('section', {class: 'card'},
    title('h2', `${r.type} record`, [
      sentence(r.reason), r.target && r.target !== name && ` It is an alias of ${r.target}.`,
      r.steered && r.owner_rtt_ms > 0 && ` ${ms(r.served_rtt_ms)} in place of ${ms(r.owner_rtt_ms)}.`], verdict(r.steered, shadow)),
    table(candidates, 'It has no addresses.',
      ['Address', c => [addrs([c.address]), r.owner.includes(c.address) && small('the owner\'s')]],
      ['RTT', c => [ms(c.rtt_ms), c.rtt_ms > 0 && [` by ${c.method.toUpperCase()}`, meter(slowest, [c.served ? 'good' : 'expired', c.rtt_ms])],
        c.loss_percent > 0 && small(`${c.loss_percent}% lost`)], 'whole'],
      ['Proof', c => [badge(proofTones[c.proof] ?? 'idle', c.proof === 'proven' ? `proven by ${r.verify.toUpperCase()}` : c.proof), c.proof_at && small(when(c.proof_at))]],
      ['Served', c => [c.served ? el('b', {}, shadow && r.steered ? 'Would be' : 'Yes') : 'No', small(c.reason)]],
      ['Returned by', c => sources(c.sources ?? [])],
      ['Action', c => c.proof === 'proven' ? order('Evict', 'evict', {name, address: c.address}) : '–', 'number']),
    notable.length < all.length && el('div', {class: 'actions pager'}, button(`${query.all ? 'Hide' : 'Show'} ${all.length - notable.length} more unproven`, fold)));
}

const sites = list => card('What each site is told', '', table(list, '',
  ['Site', r => link(r.site, 'name', {name: r.name, site: r.site})], ['Type', r => r.type || '–'],
  ['State', r => [verdict(r.steered, r.shadow), !r.steered && small(r.reason)]], ['Answer', r => addrs(r.answer)],
  ['Owner\'s RTT', r => ms(r.owner_rtt_ms), 'number'], ['Our RTT', r => ms(r.served_rtt_ms), 'number']));

export function name(query) {
  const head = region(), records = region(), answers = region(), evicted = region();
  const path = `names/${encodeURIComponent(query.name)}`;
  return {
    nodes: [head, records,
      el('section', {class: 'card'},
        title('h2', 'History of answers', 'Each holds from its time until the next of its type',
          filters(query, time('What was returned at', 'at'))),
        answers),
      evicted],
    async load(status) {
      const [e, history, its] = await Promise.all([get(path), get(`${path}/history`, {at: moment(query.at)}), get('evictions', {name: query.name, exact: 'yes', limit: 20})]);
      return () => {
        const paused = e.orders.find(o => o.action === 'pause' && o.name), first = e.records.find(r => r.steered);
        show(head, title('h1', e.name, [status.where && `As measured${status.where}. `, link('Open a ticket', 'ticket', {name: e.name})],
          order('Remeasure', 'remeasure', e), paused ? order('Resume', 'resume', paused) : order('Pause', 'pause', e)),
          first && el('div', {class: 'tiles'},
            tile('Our RTT', ms(first.served_rtt_ms), addrs(first.answer)), tile('Owner\'s RTT', ms(first.owner_rtt_ms), addrs(first.owner.slice(0, 4))),
            tile('Candidates', count(first.candidates.length), small(`for ${first.type}`)),
            tile('Proven', count(first.candidates.filter(c => c.proof === 'proven').length), small('last checked ', when(first.checked)))));
        const matches = (e.matches ?? []).map(m => banner('warn', `The policy ${m.policy} (${m.action}) matches ${m.name} by its ${m.trigger} ${m.entry}, from: ${m.source}`));
        show(records, matches, orders(e.orders), e.sites && sites(e.sites.map(r => ({...r, name: e.name}))), e.records.map(r => record(e.name, e.shadow, r, query)),
          !e.records.length && el('section', {class: 'card'}, empty(`It is ${e.matches?.some(m => m.changes_answer) ? 'not measured' : 'resolved normally'}: ${e.reason}.`)));
        show(answers, history.problem && banner('warn', history.problem),
          table(history.changes, 'No answer is on record. Only measured names that clients ask for are recorded.',
            ['From', c => when(c.time)], ['Type', c => c.type], ['Answer', c => addrs(c.answer)], ['Why', c => [verdict(c.steered), small(c.reason)]]));
        show(evicted, card('Evictions', link(`Filter and export all ${count(its.total)}`, 'evictions', {name: e.name}), evictionTable(its.evictions, 'None in the last 30 days.')));
      };
    },
  };
}
