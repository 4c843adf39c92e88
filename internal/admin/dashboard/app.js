// Shows the page that the address names, and keeps it up to date.
import {get, order} from './api.js';
import {$, badge, banner, show} from './dom.js';
import {evictions} from './evictions.js';
import {name, names} from './names.js';
import {overview} from './overview.js';
import {resolvers} from './resolvers.js';

const pages = new Map(Object.entries({'': overview, evictions, names, name, resolvers}));
// A server that is slow to reply is asked less often: it has queries to answer.
const leastWait = 2000, mostWait = 30_000, rest = 20;
let page, timer, turn = 0;

function showStatus(status) {
  const shadow = status.mode === 'shadow';
  show($('#state'), status.paused ? badge('warn', 'Paused') : status.problems.length ? badge('bad', 'Needs attention')
    : shadow ? badge('warn', 'Shadow mode') : badge('good', status.role === 'measure' ? 'Measuring' : 'Steering'));
  show($('#alerts'), status.problems.map(problem => banner('bad', problem)),
    status.paused && banner('warn', 'Steering is paused for all names.', order('Resume all', 'resume')),
    shadow && banner('idle', 'Shadow mode: no answer is changed. The figures show what steering would gain.'));
}

async function update() {
  clearTimeout(timer);
  const mine = ++turn, began = performance.now();
  let status;
  try {
    status = await get('status');
    if (mine !== turn) return;
    status.paused = status.orders.some(o => o.action === 'pause' && !o.name);
    showStatus(status);
    const draw = await page.load(status);
    if (mine !== turn) return;
    draw();
    show($('#error'));
  } catch (error) {
    if (mine !== turn) return;
    show($('#error'), banner('bad', error.message));
    if (!status) show($('#state'), badge('bad', 'No contact'));
  }
  if (!document.hidden) timer = setTimeout(update, Math.min(Math.max(leastWait, rest * (performance.now() - began)), mostWait));
}

function navigate() {
  const [path, query] = location.hash.slice(2).split('?'), known = pages.has(path) ? path : '';
  page = pages.get(known)(Object.fromEntries(new URLSearchParams(query)));
  $('main').replaceChildren(...page.nodes);
  for (const link of document.querySelectorAll('nav a')) {
    link.ariaCurrent = link.hash === `#/${known === 'name' ? 'names' : known}` ? 'page' : null;
  }
  document.title = `${$('nav [aria-current]').textContent} · activedns`;
  scrollTo(0, 0);
  update();
}

const root = document.documentElement;
if (localStorage.theme) root.dataset.theme = localStorage.theme;
$('#theme').addEventListener('click', () => {
  const dark = root.dataset.theme ? root.dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  root.dataset.theme = localStorage.theme = dark ? 'light' : 'dark';
});

addEventListener('hashchange', navigate);
addEventListener('refresh', update);
addEventListener('resize', () => {
  clearTimeout(timer);
  timer = setTimeout(update, 200);
});
document.addEventListener('visibilitychange', () => document.hidden || update());
navigate();
