import {get} from './api.js';
import {card, count, el, link, region, show, siteColumn, small, table, title, when} from './dom.js';
import {filters, search} from './forms.js';
import {order, orders} from './orders.js';

export function failures(query) {
  const list = region(), rest = region();
  return {
    nodes: [title('h1', 'Failures', 'The names for which this server has given SERVFAIL'), el('section', {class: 'card'}, filters(query, search('Name', 'name', 'Any part, or a URL'))), list, rest],
    async load(status) {
      const [{total, failures: rows}, busiest] = await Promise.all([get('failures', {name: query.name}), get('busiest')]);
      const plain = f => f.name.replace('*.', '');
      return () => {
        show(list, card(`${count(total)} found`, 'The latest first', table(rows, 'No failure is on record.',
          ['Last', f => when(f.last)], siteColumn(rows),
          ['Name', f => [link(f.name, 'ticket', {name: plain(f), at: f.last}), small(f.types.join(' '))]],
          ['Cause', f => f.cause], ['Queries', f => count(f.count), 'number'],
          ['Action', f => order('Flush', 'flush', {name: plain(f)}), 'number'])));
        show(rest, orders(status.orders.filter(o => o.action === 'insecure')),
          card('Failing zones', ['Since ', when(busiest.since)], table(busiest.failing_zones, 'None.',
            ['Zone', z => z.key], ['Queries', z => count(z.count), 'number'], ['Action', z => order('Stop validating', 'insecure', {name: z.key}), 'number'])));
      };
    },
  };
}
