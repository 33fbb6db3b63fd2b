import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import type { Socket } from './socket.js';
import { StreamSocket } from './stream-socket.js';

/** `unixexec:path=…,argv0=…,argv1=…`: runs a program and talks through its standard input and output. */
export async function connectUnixexec(address: Address, signal: AbortSignal): Promise<Socket> {
  const path = requireParameter(address, 'path');
  const args: string[] = [];
  for (let next; (next = address.parameters.get(`argv${args.length + 1}`)) !== undefined;) args.push(next);

  signal.throwIfAborted();
  const argv0 = address.parameters.get('argv0') ?? path;
  const child = spawn(path, args, { argv0, stdio: ['pipe', 'pipe', 'inherit'] });
  await once(child, 'spawn').catch((error: unknown) => {
    throw new ConnectError(`cannot run ${show(path)}; check its path (${messageOf(error)})`, { cause: error });
  });
  const socket = new StreamSocket(child.stdout, child.stdin);
  // Only the pipes keep the process alive, so that a child that ignores its signal cannot.
  child.on('error', (error) => socket.destroy(error)).unref();
  return socket.once('close', () => child.kill());
}
