import {download, get, order} from './api.js';
import {bars, reasons, room} from './charts.js';
import {addrs, button, card, count, el, field, filters, key, moment, ms, nameLink, refresh, region, route, show, small, table, title, when} from './dom.js';

const pageSize = 50;
const spans = {'': '30 days', '7d': '7 days', '24h': '24 hours', '1h': 'Hour', '10m': '10 minutes'};

const addrLink = address => el('a', {class: 'addr', href: route('evictions', {address})}, address);
const choice = (name, options) => el('select', {name}, Object.entries(options).map(([value, text]) => el('option', {value}, text)));

export const evictionTable = (list, none) => table(list, none,
  ['Time', e => when(e.time)],
  ['Name', e => nameLink(e.name)],
  ['Address', e => addrLink(e.address)],
  ['Last RTT', e => ms(e.rtt_ms), 'number'],
  ['Reason', e => [Object.hasOwn(reasons, e.reason) ? key(e.reason, reasons[e.reason]) : e.reason, small(e.detail)]],
  ['Replaced by', e => e.replaced_by.length ? addrs(e.replaced_by) : 'the owner\'s answer']);

export function evictions(query) {
  const chart = region(), flapping = region(), list = region();
  const wanted = () => ({
    name: query.name, address: query.address, reason: query.reason, since: moment(query.since) || query.last, until: moment(query.until),
  });
  const turn = (label, by, disabled) => button(label, () => {
    query.offset = Math.max((+query.offset || 0) + by, 0);
    refresh();
  }, {disabled: disabled && ''});
  return {
    nodes: [
      title('h1', 'Evictions', '', button('Export CSV', () => download('evictions.csv', wanted()), {id: 'export'})),
      el('section', {class: 'card'}, filters('evictions', query,
        field('Name', el('input', {name: 'name', type: 'search', placeholder: 'Any part'})),
        field('Address or network', el('input', {name: 'address', type: 'search', placeholder: '192.0.2.0/24'})),
        field('Reason', choice('reason', {'': 'Any', ...reasons})),
        field('Within the last', choice('last', spans)),
        field('Or from', el('input', {name: 'since', type: 'datetime-local'})),
        field('Until', el('input', {name: 'until', type: 'datetime-local'})))),
      chart, flapping, list],
    async load() {
      const offset = +query.offset || 0;
      const [summary, page] = await Promise.all([get('evictions/summary', wanted()), get('evictions', {...wanted(), offset, limit: pageSize})]);
      return () => {
        const seconds = summary.bucket_seconds;
        const width = seconds < 60 ? `${seconds} s` : seconds < 3600 ? `${seconds / 60} min` : `${seconds / 3600} h`;
        show(chart, card('Over time', `Each bar is ${width}`, bars(room(), summary)));
        show(flapping, summary.flapping.length > 0 && card('Flapping addresses', 'Evicted from one name three times or more', table(summary.flapping, '',
          ['Address', f => addrLink(f.address)], ['Last evicted', f => when(f.last)],
          ['Times', f => count(f.times), 'number'], ['Names', f => count(f.names), 'number'],
          ['Action', f => order('Evict', 'evict', undefined, f.address), 'number'])));
        show(list, card('History', `${count(page.total)} found, the latest first`, evictionTable(page.evictions, 'No eviction matches.'),
          (page.total > pageSize || offset > 0) && el('div', {class: 'actions pager'},
            small(`${count(offset + 1)} to ${count(offset + page.evictions.length)}`),
            turn('Newer', -pageSize, offset === 0), turn('Older', pageSize, offset + pageSize >= page.total))));
      };
    },
  };
}
