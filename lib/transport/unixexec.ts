import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { connect, createServer, type Socket as NetSocket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkAbortSignal } from '../base/abort.js';
import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import type { Socket } from './socket.js';
import { StreamSocket } from './stream-socket.js';
import { checkSocketPath } from './unix.js';

/** The two ends of one socket. Node has no `socketpair`, so this connects through a private folder. */
async function socketPair(): Promise<[near: NetSocket, far: NetSocket]> {
  const folder = await mkdtemp(join(tmpdir(), 'dbus-rx-'));
  const server = createServer({ pauseOnConnect: true });
  try {
    const path = checkSocketPath(join(folder, 's'));
    await once(server.listen({ path, exclusive: true }), 'listening');
    const near = connect(path);
    const [[far]] = (await Promise.all([once(server, 'connection'), once(near, 'connect')])) as [[NetSocket], unknown];
    return [near, far];
  } finally {
    server.close();
    await rm(folder, { recursive: true, force: true });
  }
}

/** `unixexec:path=...,argv0=...,argv1=...`: runs a program whose standard input and output are one socket. */
export async function connectUnixexec(address: Address, signal: AbortSignal): Promise<Socket> {
  const path = requireParameter(address, 'path');
  const { parameters } = address;
  const argv0 = parameters.get('argv0') ?? path;
  const args: string[] = [];
  for (let index = 1; parameters.has(`argv${index}`); index++) args.push(parameters.get(`argv${index}`) as string);

  checkAbortSignal(signal);
  // Without a temporary folder, fall back to two pipes. That fails only for a program that writes to its input.
  const [near, far] = await socketPair().catch(() => [undefined, undefined]);
  try {
    const child = spawn(path, args, { argv0, stdio: [far ?? 'pipe', far ?? 'pipe', 'inherit'] });
    await once(child, 'spawn');
    const socket = new StreamSocket((near ?? child.stdout) as NetSocket, (near ?? child.stdin) as NetSocket);
    // Only the socket keeps the process alive, so a child that ignores SIGTERM cannot block our exit.
    child.on('error', (error) => socket.destroy(error)).unref();
    return socket.once('close', () => child.kill());
  } catch (error) {
    near?.destroy();
    throw new ConnectError(`cannot run ${show(path)}; check its path (${messageOf(error)})`, { cause: error });
  } finally {
    far?.destroy();
  }
}
