// Charts are drawn at the width that they get, so that their text keeps its size.
import {count, el, key, ms, stamp, svg} from './dom.js';

export const reasons = {
  unreachable: 'Unreachable', proof_failed: 'Proof failed', owner_changed: 'Owner changed', expired: 'Expired', operator: 'Operator',
  degraded: 'Degraded',
};

const left = 42, right = 22, top = 8, bottom = 24;

// ticks returns round steps from zero to the first at or past most.
function ticks(most, wanted, finest = 1) {
  const rough = Math.max(most / wanted, finest), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(n => n * power >= rough);
  return Array.from({length: Math.max(Math.ceil(most / step), 1) + 1}, (_, i) => i * step);
}

// frame takes the labels of each axis by their places, which run from 0 to 1.
function frame(width, height, label, across, up, draw) {
  const x = share => +(left + share * (width - left - right)).toFixed(1), y = share => +(top + (1 - share) * (height - top - bottom)).toFixed(1);
  return svg('svg', {viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': label},
    up.map(([at, text]) => [
      svg('line', {class: 'grid', x1: x(0), x2: x(1), y1: y(at), y2: y(at)}),
      svg('text', {x: left - 8, y: y(at) + 4, 'text-anchor': 'end'}, text)]),
    across.map(([at, text]) => svg('text', {x: x(at), y: height - 5, 'text-anchor': 'middle'}, text)),
    draw(x, y));
}

export const chart = (picture, keys) => el('div', {class: 'chart'}, picture, el('div', {class: 'legend'}, keys));

export function cdf(width, without, withUs) {
  // The slowest hundredth would squeeze the rest into a corner.
  const marks = ticks(Math.max(without[99], withUs[99]), width / 110), most = marks.at(-1);
  const picture = frame(width, width > 500 ? 290 : 220, `The median service RTT is ${ms(withUs[50])} with steering and ${ms(without[50])} without`,
    marks.map(mark => [mark / most, `${mark} ms`]), [0, 25, 50, 75, 100].map(n => [n / 100, `${n}%`]), (x, y) => {
      const points = rtts => rtts.map((rtt, i) => `${x(Math.min(rtt / most, 1))},${y(i / 100)}`);
      return [
        svg('polygon', {class: 'gap', points: [...points(withUs), ...points(without).reverse()].join(' ')}),
        svg('polyline', {class: 'curve expired', points: points(without).join(' ')}),
        svg('polyline', {class: 'curve good', points: points(withUs).join(' ')}),
        Array.from({length: 20}, (_, i) => 5 * i + 5).map(p => svg('rect', {class: 'hover', x: x(0), y: y(p / 100), width: x(1) - x(0), height: y(0) - y(0.05)},
          svg('title', {}, `${p}% are within ${ms(withUs[p])} with steering, and ${ms(without[p])} without`)))];
    });
  const summary = rtts => `median ${ms(rtts[50])}, 90% within ${ms(rtts[90])}`;
  return chart(picture, [key('good', `With: ${summary(withUs)}`), key('expired', `Without: ${summary(without)}`)]);
}

const sum = numbers => numbers.reduce((a, b) => a + b, 0);

// columns stacks the counts of each bucket. Kinds gives the words for each of their keys, which are also their tones.
export function columns(width, label, seconds, buckets, kinds, format = count) {
  const marks = ticks(Math.max(...buckets.map(b => sum(Object.values(b.counts)))), 4, format === count ? 1 : 0.1), most = marks.at(-1), n = buckets.length;
  const every = Math.ceil(n / Math.floor(width / 110)), [from, to] = seconds < 60 ? [11, 19] : seconds <= 1800 ? [11, 16] : seconds < 86400 ? [5, 16] : [0, 10];
  return frame(width, 190, label,
    buckets.map((b, i) => [(i + 0.5) / n, stamp(b.time).slice(from, to)]).filter(([at], i) => i % every === 0 && at < 0.96),
    marks.map(mark => [mark / most, mark.toLocaleString('en', {notation: 'compact'})]), (x, y) => buckets.map(({time, counts}, i) => {
      const slot = (x(1) - x(0)) / n, found = Object.keys(kinds).filter(kind => counts[kind]);
      let below = 0;
      return [
        found.map(kind => svg('rect', {
          class: kind, x: x(i / n) + slot * 0.12, width: slot * 0.76, rx: 1.5,
          y: y((below += counts[kind]) / most), height: Math.max(y(0) - y(counts[kind] / most), 1),
        })),
        svg('rect', {class: 'hover', x: x(i / n), width: slot, y: y(1), height: y(0) - y(1)},
          svg('title', {}, [stamp(time), ...found.map(kind => `${kinds[kind]}: ${format(counts[kind])}`)].join('\n')))];
    }));
}

export function bars(width, {buckets, bucket_seconds: seconds}) {
  return chart(columns(width, 'Evictions over time, by reason', seconds, buckets, reasons),
    Object.entries(reasons).map(([reason, text]) => key(reason, `${text} ${count(sum(buckets.map(b => b.counts[reason] ?? 0)))}`)));
}

// room returns the width inside a card that takes some share of the page.
export function room(share = 1) {
  const page = document.querySelector('main').clientWidth;
  return Math.max(Math.round(matchMedia('(max-width: 900px)').matches ? page - 30 : page * share - 42), 240);
}
