import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import { Duplex, type Readable, type Writable } from 'node:stream';
import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import type { Socket } from './socket.js';

/** A child's pipes are sockets, although their types do not say so. */
type Child = ChildProcessByStdio<Writable, Readable & Pick<Socket, 'ref' | 'unref'>, null>;

/** A child's standard input and output as one socket. The child ends with it. */
class ChildSocket extends Duplex implements Socket {
  readonly #child: Child;

  constructor(child: Child) {
    super();
    this.#child = child;
    // Only the pipes keep the process alive, so that a child that ignores its signal cannot.
    child.unref();
    for (const source of [child, child.stdin, child.stdout, this]) source.on('error', (error) => this.destroy(error));
    child.stdout.on('end', () => this.push(null));
    child.stdout.on('data', (chunk) => {
      if (!this.push(chunk)) child.stdout.pause();
    });
  }

  ref(): void {
    this.#child.stdout.ref();
  }

  unref(): void {
    this.#child.stdout.unref();
  }

  override _read(): void {
    this.#child.stdout.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.#child.stdin.write(chunk, done);
  }

  override _final(done: () => void): void {
    this.#child.stdin.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#child.stdin.destroy();
    this.#child.stdout.destroy();
    this.#child.kill();
    done(error);
  }
}

/** `unixexec:path=…,argv0=…,argv1=…`: runs a program and talks through its standard input and output. */
export async function connectUnixexec(address: Address, signal: AbortSignal): Promise<Socket> {
  const path = requireParameter(address, 'path');
  const args: string[] = [];
  for (let next; (next = address.parameters.get(`argv${args.length + 1}`)) !== undefined;) args.push(next);

  signal.throwIfAborted();
  const argv0 = address.parameters.get('argv0') ?? path;
  const child = spawn(path, args, { argv0, stdio: ['pipe', 'pipe', 'inherit'] }) as Child;
  await once(child, 'spawn').catch((error: unknown) => {
    throw new ConnectError(`cannot run ${show(path)}; check its path (${messageOf(error)})`, { cause: error });
  });
  return new ChildSocket(child);
}
