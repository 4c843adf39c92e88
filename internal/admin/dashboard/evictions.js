import {download, get} from './api.js';
import {bars, reasons, room} from './charts.js';
import {addrs, age, badge, button, card, count, el, key, ms, nameLink, region, show, siteColumn, small, table, tile, title, when} from './dom.js';
import {choice, filters, moment, search, time} from './forms.js';
import {lift, order, orders} from './orders.js';
import {change, route} from './place.js';

const pageSize = 50;
const spans = {'': '30 days', '7d': '7 days', '24h': '24 hours', '1h': 'Hour', '10m': '10 minutes'};

const addrLink = address => el('a', {class: 'addr', href: route('evictions', {address})}, address);

export const evictionTable = (list, none) => table(list, none,
  ['Time', e => when(e.time)],
  siteColumn(list),
  ['Name', e => nameLink(e.name)],
  ['Address', e => addrLink(e.address)],
  ['Last RTT', e => ms(e.rtt_ms), 'number'],
  ['Reason', e => [Object.hasOwn(reasons, e.reason) ? key(e.reason, reasons[e.reason]) : e.reason, small(e.detail)]],
  ['Replaced by', e => e.replaced_by.length ? addrs(e.replaced_by) : 'the owner\'s answer']);

function flapping(list, held) {
  const action = ({address}) => {
    const given = held.find(o => o.address === address && !o.name);
    return given ? [badge('warn', 'Evicted'), ' ', lift(given)] : order('Evict', 'evict', {address});
  };
  return list.length > 0 && card('Flapping addresses', 'Evicted from one name three times or more', table(list, '',
    ['Address', f => addrLink(f.address)], ['Last evicted', f => when(f.last)],
    ['Times', f => count(f.times), 'number'], ['Names', f => count(f.names), 'number'], ['Action', action, 'number']));
}

export function evictions(query) {
  const figures = region(), held = region(), list = region();
  const wanted = () => ({
    name: query.name, address: query.address, reason: query.reason, since: moment(query.since) || query.last, until: moment(query.until),
  });
  const turn = (label, by, disabled) => button(label, () => change(query, {offset: Math.max((+query.offset || 0) + by, 0)}), {disabled: disabled && ''});
  return {
    nodes: [
      title('h1', 'Evictions', '', order('Evict a network', 'evict'), button('Export CSV', () => download('evictions.csv', wanted()), {id: 'export'})),
      el('section', {class: 'card'}, filters(query,
        search('Name', 'name', 'Any part'), search('Address or network', 'address', '192.0.2.0/24'), choice('Reason', 'reason', {'': 'Any', ...reasons}),
        choice('Within the last', 'last', spans), time('Or from', 'since'), time('Until', 'until'))),
      figures, held, list],
    async load(status) {
      const offset = +query.offset || 0, {total, evictions: rows, summary} = await get('evictions', {...wanted(), offset, limit: pageSize, summary: 'yes'});
      return () => {
        const given = status.orders.filter(o => o.action === 'evict');
        show(figures,
          el('div', {class: 'tiles'}, tile('Evictions', count(total)), tile('Names', count(summary.names)), tile('Addresses', count(summary.addresses)),
            tile('Flapping', count(summary.flapping.length))),
          card('Over time', `Each bar is ${age(summary.bucket_seconds)}`, bars(room(), summary)));
        show(held, flapping(summary.flapping, given), orders(given));
        show(list, card('History', `${count(total)} found, the latest first`, evictionTable(rows, 'No eviction matches.'),
          (total > pageSize || offset > 0) && el('div', {class: 'actions pager'},
            small(`${count(offset + 1)} to ${count(offset + rows.length)}`),
            turn('Newer', -pageSize, offset === 0), turn('Older', pageSize, offset + pageSize >= total))));
      };
    },
  };
}
