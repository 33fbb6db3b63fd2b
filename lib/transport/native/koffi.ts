import { afterTurn } from '../../base/timers.js';
import { ConnectError } from '../../errors.js';

/** Watches a descriptor on Node's event loop. */
export interface PollHandle {
  start(events: { readable: boolean; writable: boolean }, callback: () => void): void;
  stop(): void;
  close(): void;
  ref(): void;
  unref(): void;
}

/** The little that we use of koffi. `node.poll` is undocumented, which is why the peer dependency is bound to 3.3. */
export interface Koffi {
  load(path: null): { func(prototype: string): (...args: unknown[]) => number };
  address(bytes: Uint8Array): bigint;
  sizeof(type: string): number;
  errno(): number;
  node: { poll(fd: number, events: { readable: boolean }, callback: () => void): PollHandle };
}

/** In a variable, so that no bundler follows it. */
const PACKAGE = ['kof', 'fi'].join('');

export async function loadKoffi(purpose: string): Promise<Koffi> {
  if (process.platform !== 'linux' || process.arch.startsWith('mips')) {
    throw new ConnectError(`${purpose} is not supported on ${process.platform} ${process.arch}`);
  }
  // Neither has the libuv functions that koffi polls with: Bun crashes, and Deno never calls back.
  if ('bun' in process.versions || 'deno' in process.versions) throw new ConnectError(`${purpose} works only on Node`);
  let koffi: Partial<Koffi>;
  try {
    ({ default: koffi } = (await import(/* webpackIgnore: true */ PACKAGE)) as { default: Partial<Koffi> });
  } catch (cause) {
    throw new ConnectError(`${purpose} needs the package koffi; run "npm install koffi@~3.3"`, { cause });
  }
  if (typeof koffi.node?.poll !== 'function')
    throw new ConnectError(`${purpose} needs koffi 3.3; run "npm install koffi@~3.3"`);
  return koffi as Koffi;
}

/**
 * Calls back when a descriptor is ready or has failed. koffi calls us outside Node's callback scope, where promises and
 * ticks would not run, so the work is moved to an immediate.
 */
export class Poll {
  readonly #handle: PollHandle;
  readonly #onReady: () => void;
  #watching = { readable: true, writable: false };
  #isScheduled = false;
  #isClosed = false;

  constructor(koffi: Koffi, fd: number, onReady: () => void) {
    this.#onReady = onReady;
    this.#handle = koffi.node.poll(fd, this.#watching, this.#schedule);
  }

  watch(readable: boolean, writable: boolean): void {
    if (this.#isClosed || (readable === this.#watching.readable && writable === this.#watching.writable)) return;
    this.#watching = { readable, writable };
    if (readable || writable) this.#handle.start(this.#watching, this.#schedule);
    else this.#handle.stop();
  }

  /** A closed handle must never be touched again: koffi would pass libuv a null pointer. */
  setReferenced(referenced: boolean): void {
    if (this.#isClosed) return;
    if (referenced) this.#handle.ref();
    else this.#handle.unref();
  }

  close(): void {
    this.#isClosed = true;
    this.#handle.close();
  }

  readonly #schedule = (status = 0): void => {
    // libuv stops watching after an error.
    if (status < 0) this.#watching = { readable: false, writable: false };
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    afterTurn(() => {
      this.#isScheduled = false;
      if (!this.#isClosed) this.#onReady();
    });
  };
}
