import { closeSync } from 'node:fs';
import { isMap } from 'node:util/types';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import type * as wire from '../wire/descriptors.js';
import { descriptorsIn } from '../wire/dry-run.js';
import type { MessageInit } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import { Variant } from '../wire/values.js';

/** `Libc` puts its own `close` here. In a worker thread, Node warns when `fs` closes what `fs` did not open. */
export const native: { close: (fd: number) => unknown } = { close: closeSync };

/** Closes a descriptor that libc made. Nothing useful can be done if that fails: on Linux it is gone either way. */
export function closeQuietly(fd: number): void {
  native.close(fd);
}

/** Any client can send us descriptors, so those that a subscriber never looks at must not pile up. */
const forgotten = new FinalizationRegistry(closeQuietly);

export class OwnedFd implements wire.UnixFd {
  /** Whether one was ever made. Until then no value needs to be searched for them. */
  static inUse = false;
  #fd: number;
  #isUnclaimed = false;
  #isNative = false;
  /** For one that is only lent, how its borrower gets one to keep. */
  #duplicate: ((fd: number) => number) | undefined;

  constructor(fd: number) {
    if (!Number.isInteger(fd) || fd < 0) throw new MarshalError(`expected the number of a descriptor, got ${show(fd)}`);
    this.#fd = fd;
    OwnedFd.inUse = true;
  }

  static native(fd: number): OwnedFd {
    const owned = new OwnedFd(fd);
    owned.#isNative = true;
    return owned;
  }

  static lent(fd: number, duplicate: (fd: number) => number): OwnedFd {
    const owned = OwnedFd.native(fd);
    owned.#duplicate = duplicate;
    return owned;
  }

  /** One that is closed for its holder if it is dropped before its number has been read. */
  static unclaimed(fd: number): OwnedFd {
    const owned = OwnedFd.native(fd);
    owned.#isUnclaimed = true;
    forgotten.register(owned, fd, owned);
    return owned;
  }

  static closeIfUnclaimed(owned: OwnedFd): void {
    if (owned.#isUnclaimed) owned.close();
  }

  get fd(): number {
    if (this.#isUnclaimed) forgotten.unregister(this);
    this.#isUnclaimed = false;
    return this.#fd;
  }

  take(): number {
    const { fd } = this;
    if (fd === -1) throw new MarshalError('the descriptor has been closed or taken');
    if (this.#duplicate !== undefined) return this.#duplicate(fd);
    this.#fd = -1;
    return fd;
  }

  close(): void {
    const { fd } = this;
    this.#fd = -1;
    try {
      if (fd !== -1) (this.#isNative ? closeQuietly : closeSync)(fd);
    } catch {
      // Its holder has closed it by its number.
    }
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `UnixFd(${this.#fd === -1 ? 'closed' : this.#fd})`;
  }
}

export type UnixFd = wire.UnixFd;

/**
 * `new UnixFd(fd)` takes over a descriptor. Return one from a method's handler to have it closed once it is sent.
 */
export const UnixFd: new (fd: number) => UnixFd = OwnedFd;

/** Takes over the descriptors that came with a message. */
export function receivedDescriptors(
  duplicate: (fd: number) => number,
  fds: readonly number[],
): wire.ReceivedDescriptors {
  const originals = fds.map((fd) => OwnedFd.lent(fd, duplicate));
  return {
    count: fds.length,
    give(index: number, taker: wire.Taker): UnixFd {
      const original = originals[index] as OwnedFd;
      if (taker === 'borrower') return original;
      try {
        const copy = duplicate(original.fd);
        return taker === 'caller' ? OwnedFd.native(copy) : OwnedFd.unclaimed(copy);
      } catch (cause) {
        throw new UnreadableBodyError('a descriptor cannot be kept, because the process has too many open files', {
          cause,
        });
      }
    },
    close: () => originals.forEach((original) => original.close()),
  };
}

function visit(value: unknown, action: (owned: OwnedFd) => void, seen: Set<object>): void {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  if (value instanceof OwnedFd) action(value);
  else if (value instanceof Variant) visit(value.value, action, seen);
  else if (Array.isArray(value) || isMap(value)) for (const item of value.values()) visit(item, action, seen);
  else if (isPlainObject(value)) for (const item of Object.values(value)) visit(item, action, seen);
  else if ('body' in value) visit(value.body, action, seen);
}

/** Closes every `UnixFd` in a value or message. */
export function closeAllFds(value: unknown): void {
  if (OwnedFd.inUse) visit(value, (owned) => owned.close(), new Set());
}

/** Closes those in a handler's result that its reply carries. Any other is the handler's to keep. */
export function closeSentFds(result: unknown, { signature = '', body = [] }: MessageInit): void {
  if (!OwnedFd.inUse || !/[hv]/.test(signature)) return;
  const found: OwnedFd[] = [];
  visit([result, body], (owned) => found.push(owned), new Set());
  const sent = found.length === 0 ? [] : descriptorsIn(signature, body);
  for (const owned of found) if (sent.includes(owned.fd)) owned.close();
}

/** Closes those in a value or message that came unasked and that nobody has looked at. */
export function closeUntakenFds(value: unknown): void {
  if (OwnedFd.inUse) visit(value, (owned) => OwnedFd.closeIfUnclaimed(owned), new Set());
}
