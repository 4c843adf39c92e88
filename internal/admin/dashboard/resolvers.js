import {get} from './api.js';
import {addrs, badge, card, count, meter, percent, region, show, table, title} from './dom.js';

function health(r) {
  if (!r.asked) return badge('idle', 'Not asked');
  if (!r.answered || r.silent) return badge('bad', 'Silent');
  return r.slowed ? badge('warn', 'Drops queries') : badge('good', 'Healthy');
}

function supplies(all, heading, most) {
  return table(all, 'The server that measures has not been heard from.',
    [heading, r => addrs([r.name])],
    ['Health', health],
    ['Asked', r => count(r.asked), 'number'],
    ['Answered', r => percent(r.answered, r.asked), 'number'],
    ['Winning addresses', r => [count(r.winning), meter(most, ['good', r.only_winning], ['expired', r.winning - r.only_winning])]],
    ['Only from it', r => count(r.only_winning), 'number']);
}

export function resolvers() {
  const list = region();
  return {
    nodes: [title('h1', 'Resolvers'), list],
    async load(status) {
      const {resolvers: all, discovery} = await get('resolvers');
      all.sort((a, b) => b.only_winning - a.only_winning || b.winning - a.winning);
      const most = Math.max(discovery?.winning ?? 0, ...all.map(r => r.winning));
      return () => show(list,
        card(`${all.length} public resolvers${status.where}`,
          'A winning address is one that leads an answer now. Without a resolver, some name would lack those that only it supplied.',
          supplies(all, 'Resolver', most)),
        discovery && card('Discovery', 'The names\' own servers, asked on behalf of nearby networks.', supplies([discovery], 'Source', most)));
    },
  };
}
