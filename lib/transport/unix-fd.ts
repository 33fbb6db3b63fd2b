import { closeSync } from 'node:fs';
import { isMap } from 'node:util/types';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import type * as wire from '../wire/descriptors.js';
import { descriptorsIn } from '../wire/check-encoding.js';
import type { MessageInit } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import { Variant } from '../wire/values.js';

/** The implementation of `UnixFd`. */
export class OwnedFd implements wire.UnixFd {
  /** How many the process has created. While it is 0, values need no search for descriptors. */
  static count = 0;
  readonly #index = OwnedFd.count++;
  #fd: number;
  readonly #close: () => void;

  constructor(fd: number, close = (): void => closeSync(fd)) {
    if (!Number.isInteger(fd) || fd < 0) throw new MarshalError(`expected the number of a descriptor, got ${show(fd)}`);
    this.#fd = fd;
    this.#close = close;
  }

  /** Whether `owned` was created since `OwnedFd.count` had the value `count`. */
  static isNewSince(count: number, owned: OwnedFd): boolean {
    return owned.#index >= count;
  }

  get fd(): number {
    return this.#fd;
  }

  take(): number {
    const fd = checkOpen(this.fd);
    this.#fd = -1;
    return fd;
  }

  close(): void {
    if (this.fd === -1) return;
    this.#fd = -1;
    try {
      this.#close();
    } catch {
      // The user has already closed the descriptor by its number.
    }
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `UnixFd(${this.#fd === -1 ? 'closed' : this.#fd})`;
  }
}

function checkOpen(fd: number): number {
  if (fd === -1) throw new MarshalError('the descriptor has been closed or taken');
  return fd;
}

/** A descriptor that still belongs to its message, as a monitor sees it. `take` returns a duplicate. */
class BorrowedFd extends OwnedFd {
  readonly #duplicate: wire.DuplicateFd;

  constructor({ fd, close }: wire.OpenFd, duplicate: wire.DuplicateFd) {
    super(fd, close);
    this.#duplicate = duplicate;
  }

  override take(): number {
    return this.#duplicate(checkOpen(this.fd)).fd;
  }
}

const closeWhenCollected = new FinalizationRegistry((open: wire.OpenFd) => open.close());

/**
 * A descriptor that the program did not ask for, such as one in a signal. Any client can send these, so they must not
 * pile up: one that is garbage-collected before its `fd` has been read is closed.
 */
class UnsolicitedFd extends OwnedFd {
  #wasRead = false;

  constructor(open: wire.OpenFd) {
    super(open.fd, open.close);
    closeWhenCollected.register(this, open, this);
  }

  static closeIfUnread(owned: OwnedFd): void {
    if (owned instanceof UnsolicitedFd && !owned.#wasRead) owned.close();
  }

  override get fd(): number {
    this.#wasRead = true;
    closeWhenCollected.unregister(this);
    return super.fd;
  }
}

/**
 * A file descriptor that you own, which is how a value of type `h` is read.
 *
 * Received descriptors are close-on-exec. A message can carry 16 on a bus, and 253 between peers.
 *
 * **Sending.** A `UnixFd` in a handler's reply is closed, even if the caller wanted no reply. To keep the descriptor
 * open, return its number instead. A `UnixFd` in a result that is ignored or cannot be sent stays open. A property's
 * `UnixFd` stays open too, unless the getter itself has created it.
 *
 * **Receiving.** Each subscriber of a rule, and each handler, receives its own duplicates, and should close them even
 * if it does not use them. `bus.messages`, monitors and diagnostics only borrow the descriptors until their callback
 * returns; there, `take()` returns a duplicate. The library closes the descriptors that nobody receives: those of a
 * late reply, a signal without a subscriber, a refused call, or a value that an iterator drops. It also closes a
 * descriptor that you did not ask for, if its `UnixFd` is garbage-collected before `fd` was read.
 *
 * **In a worker thread,** a timer polls the socket, so a message can wait up to 16 ms. Close a descriptor with its
 * `close()`, because Node warns when `fs` closes it. A descriptor that is open when the thread ends stays open.
 *
 * **Without `unixFds`,** a call whose result has a descriptor rejects with `ProtocolError`, an incoming call is
 * refused, and a signal is published as unreadable. If the descriptor is three or more containers deep, as in the
 * `a{sv}` of the bus's credentials, the message is delivered with a placeholder whose `fd` throws.
 */
export type UnixFd = wire.UnixFd;

/**
 * `new UnixFd(fd)` takes ownership of an open descriptor. If a method's handler returns a `UnixFd`, or a
 * property's getter creates one and returns it, the library closes it once it is sent.
 */
export const UnixFd: new (fd: number) => UnixFd = OwnedFd;

/** Takes ownership of the descriptors that arrived with a message. */
export function receivedFds(duplicate: wire.DuplicateFd, fds: readonly wire.OpenFd[]): wire.ReceivedFds {
  const originals = fds.map((open) => new BorrowedFd(open, duplicate));
  return {
    count: fds.length,
    fdFor(index: number, recipient: wire.FdRecipient): UnixFd {
      const original = originals[index] as BorrowedFd;
      if (recipient === 'borrower') return original;
      try {
        const copy = duplicate(original.fd);
        return recipient === 'caller' ? new OwnedFd(copy.fd, copy.close) : new UnsolicitedFd(copy);
      } catch (cause) {
        const reason = 'a descriptor cannot be kept, because the process has too many open files';
        throw new UnreadableBodyError(reason, { cause });
      }
    },
    close: () => closeEach(originals),
  };
}

export function closeEach(fds: readonly wire.OpenFd[]): void {
  for (const fd of fds) fd.close();
}

/** Calls `action` on every `UnixFd` in a value or message, at any depth. */
function forEachFd(value: unknown, action: (owned: OwnedFd) => void, seen = new Set<object>()): void {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  if (value instanceof OwnedFd) action(value);
  else if (value instanceof Variant) forEachFd(value.value, action, seen);
  else if (Array.isArray(value) || isMap(value)) for (const item of value.values()) forEachFd(item, action, seen);
  else if (isPlainObject(value)) for (const item of Object.values(value)) forEachFd(item, action, seen);
  else if ('body' in value) forEachFd(value.body, action, seen);
}

/** Closes every `UnixFd` in a value or message. */
export function closeAllFds(value: unknown): void {
  if (OwnedFd.count > 0) forEachFd(value, (owned) => owned.close());
}

/** Finds each `UnixFd` in the result of a handler or getter that is sent in the message made from that result. */
export function sentFdsOf(
  result: unknown,
  { signature = '', body = [] }: Pick<MessageInit, 'signature' | 'body'>,
): OwnedFd[] {
  if (OwnedFd.count === 0 || !/[hv]/.test(signature)) return [];
  const found: OwnedFd[] = [];
  forEachFd([result, body], (owned) => found.push(owned));
  const sent = found.length === 0 ? [] : descriptorsIn(signature, body);
  return found.filter(({ fd }) => sent.includes(fd));
}

/** Closes each descriptor in a value or message that the program did not ask for, unless its `fd` has been read. */
export function closeUnreadFds(value: unknown): void {
  if (OwnedFd.count > 0) forEachFd(value, (owned) => UnsolicitedFd.closeIfUnread(owned));
}
