// The client of the admin API.
import {$, button, refresh} from './dom.js';

const timeout = 30_000;
let signingIn, declined = false, toastTimer;

function open(dialog) {
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener('close', () => resolve(dialog.returnValue === 'ok'), {once: true}));
}

// Requests that are refused together share one dialog.
function signIn() {
  $('#refused').hidden = !sessionStorage.token;
  return signingIn ??= open($('#signin')).then(given => {
    if (given) sessionStorage.token = $('#token').value.trim();
    else sessionStorage.removeItem('token');
    [$('#token').value, signingIn, declined] = ['', undefined, !given];
    return given;
  });
}

async function request(path, options = {}) {
  for (;;) {
    const token = sessionStorage.token, headers = token ? {Authorization: `Bearer ${token}`} : {};
    const response = await fetch(`api/${path}`, {...options, headers, signal: AbortSignal.timeout(timeout)}).catch(() => {
      throw new Error('The server does not answer. What is shown may be out of date.');
    });
    if (response.ok) return response;
    const refused = response.status === 401 || response.status === 403;
    if (refused && (token !== sessionStorage.token || (options.method || !declined) && await signIn())) continue;
    const {error} = await response.json().catch(() => ({error: `HTTP status ${response.status}`}));
    throw new Error(refused ? `Not allowed: ${error}. Reload to give it.` : `The server says: ${error}.`);
  }
}

const withQuery = (path, query = {}) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;

export const get = async (path, query) => (await request(withQuery(path, query))).json();

function toast(text) {
  Object.assign($('#toast'), {textContent: text, hidden: false});
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => $('#toast').hidden = true, 4000 + 50 * text.length);
}

// download goes through a blob, since a link cannot carry the token.
export async function download(path, query) {
  try {
    const href = URL.createObjectURL(await (await request(withQuery(path, query))).blob());
    Object.assign(document.createElement('a'), {href, download: path}).click();
    setTimeout(() => URL.revokeObjectURL(href), timeout);
  } catch (error) {
    toast(error.message);
  }
}

const commands = {
  pause: what => [`Pause steering of ${what}?`, 'Every server gives the owner\'s answer until you resume. Clients keep what they have until its TTL ends.'],
  resume: what => [`Resume steering of ${what}?`, 'Every server goes back to the nearest proven addresses.'],
  remeasure: what => [`Measure ${what} again?`, 'The public resolvers are asked, and the addresses are probed and proved.'],
  evict: (what, address) => [`Evict ${address} from ${what}?`, 'No server chooses it for 24 hours, or until you restore it.'],
  restore: (what, address) => [`Restore ${address} for ${what}?`, 'It is served again once it passes a proof.'],
};

// order makes the button of a command. With no name it is for all names.
export function order(label, command, name, address) {
  const [question, consequence] = commands[command](name || 'all names', address);
  return button(label, async () => {
    [$('#question').textContent, $('#consequence').textContent] = [question, consequence];
    if (!await open($('#confirm'))) return;
    try {
      const receipt = await (await request(command, {method: 'POST', body: JSON.stringify({name, all: !name, address})})).json();
      toast(['Done.', ...receipt.notes].join(' '));
    } catch (error) {
      toast(error.message);
    }
    refresh();
  }, {'data-command': command, title: question.slice(0, -1)});
}
