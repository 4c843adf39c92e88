import {download, get} from './api.js';
import {chart, columns, reasons, room} from './charts.js';
import {age, banner, button, card, count, el, facts, key, link, meter, ms, nameLink, percent, ranking, region, show, small, table, tile, title, when} from './dom.js';
import {choice, filters, moment, time} from './forms.js';

const spans = {'': '7 days', '24h': '24 hours', '30d': '30 days', '90d': '90 days', '365d': 'Year'};

// A period of shadow mode alone has only what steering would have gained.
const inShadow = figures => !figures.steered && figures.would_be_steered > 0;
export const gainOf = (figures, shadow = inShadow(figures)) => shadow ? figures.would_gain : figures.gain;
const steered = figures => figures.steered || figures.would_be_steered;

function tiles(period) {
  const saved = inShadow(period) ? 'To be saved' : 'Saved';
  const compared = (label, figure) => tile(label, figure(period), small(period.previous.queries ? `${figure(period.previous)} in the period before` : 'nothing is on record before'));
  return el('div', {class: 'tiles'},
    compared(`${saved} for each query`, f => ms(gainOf(f).per_query_ms)), compared(`${saved} for each steered one`, f => ms(gainOf(f).per_steered_query_ms)),
    compared(inShadow(period) ? 'Would be steered' : 'Steered', f => percent(steered(f), f.queries)), compared('Queries', f => count(f.queries)),
    compared('Failed', f => count(f.failed)), compared('Share that failed', f => percent(f.failed, f.queries)),
    compared('Blocked', f => count(f.blocked)), compared('Evictions', f => count(f.evictions)));
}

const shadowed = ({would_be_steered: queries, would_gain: gain}) => queries > 0 &&
  banner('idle', `In shadow mode, ${count(queries)} queries would have been steered, each saving ${ms(gain.per_steered_query_ms)}.`);

function plots({series, step_seconds: seconds}) {
  const plot = (label, kinds, counts, format) => card(label, `Each bar is ${age(seconds)}`, chart(
    columns(room(1 / 2) - 8, label, seconds, series.map(point => ({time: point.time, counts: counts(point)})), kinds, format),
    Object.entries(kinds).map(([tone, text]) => key(tone, text))));
  return el('div', {class: 'halves'},
    plot('RTT saved for each query, in ms', {good: 'Saved', degraded: 'To be saved, in shadow mode'}, p => ({good: p.gain.per_query_ms, degraded: p.would_gain.per_query_ms}), ms),
    plot('Queries', {good: 'Steered', expired: 'Others'}, p => ({good: p.steered, expired: p.queries - p.steered})),
    plot('Failures', {unreachable: 'SERVFAIL'}, p => ({unreachable: p.failed})),
    plot('Evictions', {proof_failed: 'Evictions'}, p => ({proof_failed: p.evictions})));
}

const givers = (text, heading, list, label) => card(text, '', table(list, 'None.',
  [heading, s => label(s.key)], ['Share of the gain', s => [percent(s.share, 1), meter(list[0].share, ['good', s.share])], 'number']));

const sites = list => list && card('Sites', '', table(list, '',
  ['Site', s => link(s.site, 'report', {site: s.site})], ['Queries', s => count(s.queries), 'number'], ['Steered', s => percent(steered(s), s.queries), 'number'],
  ['Saved for each query', s => ms(gainOf(s).per_query_ms), 'number'], ['Failed', s => count(s.failed), 'number'], ['Evictions', s => count(s.evictions), 'number']));

export function report(query) {
  const body = region(), wanted = () => ({since: moment(query.since) || query.last, until: moment(query.until)});
  return {
    nodes: [
      title('h1', 'Report', 'The whole fleet\'s totals, by the hour', button('Save as a page', () => download('report.html', wanted()), {id: 'export'})),
      el('section', {class: 'card'}, filters(query, choice('The last', 'last', spans), time('Or from', 'since'), time('Until', 'until'))),
      body],
    async load() {
      const period = await get('report', wanted());
      return () => show(body, period.problems.map(problem => banner('warn', problem)), small(when(period.since), ' to ', when(period.until)),
        tiles(period), shadowed(period), plots(period), sites(period.sites),
        el('div', {class: 'halves'},
          givers('Names that gave most', 'Name', period.names, nameLink), givers('Networks that gave most', 'Network', period.networks, String),
          card('Evictions by reason', '', facts(Object.entries(reasons).map(([reason, text]) => [key(reason, text), count(period.evictions_by_reason[reason] ?? 0)]))),
          ranking('Evictions by network', '', period.evictions_by_network, address => link(address, 'evictions', {address}), 'Network', 'Evictions')),
        ranking('Failing zones', '', period.failing_zones, String, 'Zone'));
    },
  };
}
