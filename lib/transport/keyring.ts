import { createHash, randomBytes } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ConnectError } from '../errors.js';
import { show } from '../wire/show.js';

/** The context names a file, and the server chooses it, so it must not be able to lead out of the folder. */
const CONTEXT = /^[\w-]+$/;

async function readCookie(context: string, id: string): Promise<string> {
  if (!CONTEXT.test(context)) throw new ConnectError(`the server named the invalid cookie context ${show(context)}`);
  const folder = join(homedir(), '.dbus-keyrings');
  if (process.platform !== 'win32' && ((await stat(folder)).mode & 0o077) !== 0) {
    throw new ConnectError(`other users can reach ${folder}; run "chmod 700" on it`);
  }
  const file = join(folder, context);
  for (const line of (await readFile(file, 'latin1')).split('\n')) {
    const [cookieId, , cookie] = line.trim().split(' ');
    if (cookieId === id && cookie !== undefined) return cookie;
  }
  throw new ConnectError(`${file} has no cookie ${show(id)}`);
}

/** Proves that we can read a secret in the user's home: the client's half of DBUS_COOKIE_SHA1. */
export async function answerCookieChallenge(data: string): Promise<string> {
  const [context = '', id = '', serverChallenge, ...rest] = data.split(' ');
  if (serverChallenge === undefined || rest.length > 0) throw new ConnectError(`malformed challenge ${show(data)}`);
  const cookie = await readCookie(context, id);
  const challenge = randomBytes(16).toString('hex');
  return `${challenge} ${createHash('sha1').update(`${serverChallenge}:${challenge}:${cookie}`).digest('hex')}`;
}
