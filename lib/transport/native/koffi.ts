import { ConnectError } from '../../errors.js';

/** Watches a descriptor on Node's event loop. */
export interface PollHandle {
  start(events: { readable: boolean; writable: boolean }, callback: () => void): void;
  stop(): void;
  close(): void;
  ref(): void;
  unref(): void;
}

/** The part of koffi that we use. `node.poll` is undocumented, which is why the peer dependency is pinned to 3.3. */
export interface Koffi {
  load(path: null): { func(prototype: string): (...args: unknown[]) => number };
  address(bytes: Uint8Array): bigint;
  sizeof(type: string): number;
  errno(): number;
  node: { poll(fd: number, events: { readable: boolean }, callback: () => void): PollHandle };
}

/** Computed, so that no bundler tries to resolve this optional package. */
const PACKAGE = ['kof', 'fi'].join('');

export async function loadKoffi(feature: string): Promise<Koffi> {
  if (process.platform !== 'linux' || process.arch.startsWith('mips')) {
    throw new ConnectError(`${feature} is not supported on ${process.platform} ${process.arch}`);
  }
  // Neither has the libuv functions that koffi polls with: Bun crashes, and Deno never calls back.
  if ('bun' in process.versions || 'deno' in process.versions) throw new ConnectError(`${feature} works only on Node`);
  let koffi: Partial<Koffi>;
  try {
    koffi = ((await import(/* webpackIgnore: true */ PACKAGE)) as { default: Partial<Koffi> }).default;
  } catch (cause) {
    throw new ConnectError(`${feature} needs the package koffi; run "npm install koffi@~3.3"`, { cause });
  }
  if (typeof koffi.node?.poll === 'function') return koffi as Koffi;
  throw new ConnectError(`${feature} needs koffi 3.3; run "npm install koffi@~3.3"`);
}
