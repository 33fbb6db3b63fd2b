import { ProtocolError } from '../errors.js';
import { InvalidValue } from './invalid-value.js';

/** A file descriptor that you own. Close it, dispose of it or take it. Closing it again afterwards is harmless. */
export interface UnixFd extends Disposable {
  /** The descriptor's number, or -1 once it is closed or taken. Do not close this number yourself. */
  readonly fd: number;
  /** Closes the descriptor, unless it is already closed or taken. */
  close(): void;
  /**
   * Returns the number, which you must then close yourself. If the descriptor is only borrowed, as those in
   * `bus.messages` are, this returns a duplicate.
   */
  take(): number;
}

/** What can be written as type `h`: a descriptor's number, a `UnixFd` or a `FileHandle`. */
export type UnixFdInput = number | { readonly fd: number };

/**
 * Who receives a descriptor. A `borrower`, such as a monitor, uses the original while the message is delivered. A
 * `caller` owns a duplicate. A `subscriber` also owns a duplicate, but if the subscriber never reads `fd`, the library
 * closes that duplicate when it is discarded or garbage-collected.
 */
export type FdRecipient = 'borrower' | 'caller' | 'subscriber';

/** The descriptors that arrived with one message. */
export interface ReceivedFds {
  readonly count: number;
  fdFor(index: number, recipient: FdRecipient): UnixFd;
  /** Closes the originals. */
  close(): void;
}

/**
 * An open descriptor, with the `close` of whatever opened it. The two must match: in a worker thread, Node warns when
 * `fs` closes a descriptor that libc opened.
 */
export interface OpenFd {
  readonly fd: number;
  readonly close: () => void;
}

/** Duplicates a descriptor. Throws {@link InvalidValue} if `fd` is not open. */
export type DuplicateFd = (fd: number) => OpenFd;

/** How a connection copies the descriptors that it sends. */
export interface FdCopier {
  /** The most descriptors that one message may carry. */
  readonly limit: number;
  readonly duplicate: DuplicateFd;
}

/** Duplicates of the descriptors in the message being written, so that the user may close the originals at once. */
export class OutgoingFds {
  readonly #copier: FdCopier;
  #originals: number[] = [];
  readonly #copies: OpenFd[] = [];

  constructor(copier: FdCopier) {
    this.#copier = copier;
  }

  get count(): number {
    return this.#copies.length;
  }

  /** Returns the index that stands for `fd` in the body. */
  add(fd: number): number {
    const index = this.#originals.indexOf(fd);
    if (index !== -1) return index;
    const { limit, duplicate } = this.#copier;
    if (this.count === limit)
      throw new InvalidValue(`a message on this connection can carry ${limit} descriptors at most`);
    this.#copies.push(duplicate(fd));
    this.#originals.push(fd);
    return this.count - 1;
  }

  /** Removes and returns the duplicates, which the caller must then close. */
  take(): OpenFd[] {
    this.#originals = [];
    return this.#copies.splice(0);
  }

  discard(): void {
    for (const copy of this.take()) copy.close();
  }
}

export const NEEDS_UNIX_FDS =
  'file descriptors (type "h") need a unix socket, the option "unixFds: true" and "npm install koffi"';

export const FD_NOT_RECEIVED = `a descriptor did not come along; ${NEEDS_UNIX_FDS}`;

class LostFd implements UnixFd {
  get fd(): number {
    throw new ProtocolError(FD_NOT_RECEIVED);
  }

  take(): number {
    return this.fd;
  }

  close(): void {
    // There is nothing to close.
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** A placeholder for a descriptor that we could not receive, so that the rest of a body can be read. `fd` throws. */
export const LOST_FD: UnixFd = Object.freeze(new LostFd());
