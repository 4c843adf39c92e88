// Shows the page that the address names, and keeps it up to date.
import {NoContact, get} from './api.js';
import {$, age, badge, banner, el, show, when} from './dom.js';
import {evictions} from './evictions.js';
import {failures} from './failures.js';
import {name, names} from './names.js';
import {order, pausesAll} from './orders.js';
import {overview, state} from './overview.js';
import {here, route} from './place.js';
import {queries} from './queries.js';
import {report} from './report.js';
import {resolvers} from './resolvers.js';
import {ticket} from './ticket.js';

const pages = new Map(Object.entries({'': overview, ticket, failures, queries, report, evictions, names, name, resolvers}));
// A server that is slow to reply is asked less often: it has queries to answer.
const leastWait = 2000, mostWait = 10_000, rest = 20, patience = 4000;
let page, timer, turn = 0;
// When the page was last drawn, and since when a reply has been awaited.
let drawn, awaited;

function showStatus(status) {
  show($('#state'), state(status));
  show($('#alerts'), status.problems.map(problem => banner('bad', problem)),
    status.paused && banner('warn', `Steering is paused for all names${status.where}.`, order('Resume all', 'resume')),
    status.mode === 'shadow' && banner('idle', `Shadow mode${status.where}: no answer is changed. The figures show what steering would gain.`));
  show($('#site'), el('option', {value: ''}, 'All sites'), status.sites?.map(s => el('option', {}, s.site)));
  Object.assign($('#site'), {hidden: !status.sites, value: here().query.site ?? ''});
}

// watchContact also catches a server that is frozen, whose requests do not fail.
function watchContact() {
  if ($('#signin').open) awaited &&= Date.now();
  const lost = Date.now() - awaited > patience;
  $('main').classList.toggle('stale', lost);
  if (lost) show($('#state'), badge('bad', 'No contact'));
  show($('#contact'), lost && banner('bad', ['The server does not answer.',
    drawn && [' These figures are from ', when(drawn.toISOString()), `, ${age((Date.now() - drawn) / 1000)} ago.`]]));
}

async function update() {
  clearTimeout(timer);
  const mine = ++turn, began = Date.now();
  awaited ??= began;
  try {
    const status = await get('status');
    if (mine !== turn) return;
    Object.assign(status, {paused: status.orders.some(pausesAll), where: status.sites ? ` at ${status.site}` : ''});
    showStatus(status);
    const draw = await page.load(status);
    if (mine !== turn) return;
    draw();
    [drawn, awaited] = [new Date(), undefined];
    show($('#error'));
  } catch (error) {
    if (mine !== turn) return;
    awaited = error instanceof NoContact ? 0 : undefined;
    if (awaited === undefined) {
      show($('#error'), banner('bad', error.message));
      for (const region of $('main').querySelectorAll('.stack')) region.replaceChildren(); // it was for another filter
    }
  }
  watchContact();
  if (!document.hidden) timer = setTimeout(update, awaited === 0 ? leastWait : Math.min(Math.max(leastWait, rest * (Date.now() - began)), mostWait));
}

function navigate() {
  const {path, query} = here(), known = pages.has(path) ? path : '';
  [page, drawn] = [pages.get(known)(query), undefined];
  $('main').replaceChildren(...page.nodes);
  for (const link of document.querySelectorAll('nav a')) {
    const [to] = link.hash.slice(2).split('?');
    Object.assign(link, {href: route(to), ariaCurrent: to === (known === 'name' ? 'names' : known) ? 'page' : null});
  }
  document.title = `${$('nav [aria-current]').textContent} · activedns`;
  scrollTo(0, 0);
  update();
}

$('#site').addEventListener('change', () => location.hash = route(here().path, {...here().query, site: $('#site').value, offset: 0}));
setInterval(watchContact, 1000);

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
