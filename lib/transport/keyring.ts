import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { mkdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Semaphore } from '../base/semaphore.js';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';

/** A cookie context is a file name that the server chooses, so it must not be able to point outside the keyring. */
const CONTEXT = /^[^/\\.\0- \x7f-\uffff]+$/;

const keyringFolder = (): string => join(homedir(), '.dbus-keyrings');
const randomHex = (): string => randomBytes(16).toString('hex');

/** Without this limit, a burst of handshakes would open all its cookie files at once, and double its descriptors. */
const openFiles = new Semaphore(32);

function withOpenFile<T>(use: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => openFiles.run((done) => void use().then(resolve, reject).finally(done)));
}

function digest(serverChallenge: string, clientChallenge: string, cookie: string): string {
  return createHash('sha1').update(`${serverChallenge}:${clientChallenge}:${cookie}`).digest('hex');
}

async function keyringFile(context: string): Promise<string> {
  if (!CONTEXT.test(context)) throw new ConnectError(`the server named the invalid cookie context ${show(context)}`);
  const folder = keyringFolder();
  if (process.platform !== 'win32' && ((await stat(folder)).mode & 0o077) !== 0) {
    throw new ConnectError(`other users can reach ${folder}; run "chmod 700" on it`);
  }
  return join(folder, context);
}

async function readCookie(context: string, id: string): Promise<string> {
  const file = await keyringFile(context);
  for (const line of (await withOpenFile(() => readFile(file, 'latin1'))).split('\n')) {
    const [cookieId, , cookie] = line.trim().split(' ');
    if (cookieId === id && cookie !== undefined) return cookie;
  }
  throw new ConnectError(`${file} has no cookie ${show(id)}`);
}

/** The client's half of DBUS_COOKIE_SHA1, which proves that we can read a secret in the user's home folder. */
export async function answerCookieChallenge(data: string): Promise<string> {
  const [context = '', id = '', serverChallenge, ...rest] = data.split(' ');
  if (serverChallenge === undefined || rest.length > 0) throw new ConnectError(`malformed challenge ${show(data)}`);
  const cookie = await readCookie(context, id);
  const challenge = randomHex();
  return `${challenge} ${digest(serverChallenge, challenge, cookie)}`;
}

/** The server's half. Each handshake gets its own cookie file, which therefore needs no lock and no expiry. */
export async function challengeForCookie(send: (challenge: string) => Promise<string | undefined>): Promise<boolean> {
  const context = `dbus_rx_${randomHex()}`;
  const cookie = randomHex();
  const challenge = randomHex();
  let file: string;
  try {
    await mkdir(keyringFolder(), { recursive: true, mode: 0o700 });
    file = await keyringFile(context);
    const line = `1 ${Math.floor(Date.now() / 1000)} ${cookie}\n`;
    await withOpenFile(() => writeFile(file, line, { mode: 0o600, flag: 'wx' }));
  } catch {
    // Without a private keyring the cookie proves nothing. The client may still try another mechanism.
    return false;
  }
  try {
    const [clientChallenge = '', answer = ''] = (await send(`${context} 1 ${challenge}`))?.split(' ') ?? [];
    const expected = Buffer.from(digest(challenge, clientChallenge, cookie));
    return Buffer.byteLength(answer) === expected.length && timingSafeEqual(Buffer.from(answer), expected);
  } finally {
    await rm(file, { force: true });
  }
}
