// The client of the admin API.
import {$} from './dom.js';
import {withQuery} from './place.js';

const timeout = 30_000;
let signingIn, declined = false, toastTimer;

export class NoContact extends Error {}

export function open(dialog) {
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

// One that the user has asked for may ask for the token again, after it was declined.
async function request(path, {asked, ...options} = {}) {
  for (;;) {
    const token = sessionStorage.token, headers = token ? {Authorization: `Bearer ${token}`} : {};
    const response = await fetch(`api/${path}`, {...options, headers, signal: AbortSignal.timeout(timeout)}).catch(() => {
      throw new NoContact('The server does not answer.');
    });
    if (response.ok) return response;
    const refused = response.status === 401 || response.status === 403;
    if (refused && (token !== sessionStorage.token || (asked || !declined) && await signIn())) continue;
    const {error} = await response.json().catch(() => ({error: `HTTP status ${response.status}`}));
    throw new Error(refused ? `Not allowed: ${error}. Reload to give it.` : `The server says: ${error}.`);
  }
}

export const get = async (path, query, options) => (await request(withQuery(path, query), options)).json();
export const post = (path, body) => get(path, {}, {asked: true, method: 'POST', body: JSON.stringify(body)});

export function toast(text) {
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
