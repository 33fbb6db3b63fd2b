import { ProtocolError } from '../errors.js';
import { BadValue } from './bad-value.js';

/** A file descriptor that you own. Close it, dispose of it or take it; all three can follow one another harmlessly. */
export interface UnixFd extends Disposable {
  /** Its number, or -1 once it is closed or taken. The number is only lent: do not close it yourself. */
  readonly fd: number;
  close(): void;
  /** Gives up the number, which you must then close yourself, or hand to something that will. Of one that is only lent to you, it gives a duplicate. */
  take(): number;
}

/** What can be written as type `h`: a descriptor's number, a `UnixFd` or a `FileHandle`. */
export type UnixFdInput = number | { readonly fd: number };

/** Who is given a received descriptor: code that only looks, code that asked for it, or code that may ignore it. */
export type FdRecipient = 'borrower' | 'caller' | 'subscriber';

/** The descriptors that came with one message. */
export interface ReceivedDescriptors {
  readonly count: number;
  /** A borrower's is closed by `close`. Any other recipient gets a duplicate of its own. */
  fdFor(index: number, recipient: FdRecipient): UnixFd;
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

/** Duplicates a descriptor. Throws {@link BadValue} if `fd` is not open. */
export type DuplicateFd = (fd: number) => OpenFd;

/** How a connection copies the descriptors that it sends. */
export interface DescriptorCopier {
  /** The most descriptors that one message may carry. */
  readonly limit: number;
  readonly duplicate: DuplicateFd;
}

/** Duplicates of the descriptors in the message being written, so that the user may close the originals at once. */
export class Attachments {
  readonly #copier: DescriptorCopier;
  #originals: number[] = [];
  readonly #copies: OpenFd[] = [];

  constructor(copier: DescriptorCopier) {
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
    if (this.count === limit) throw new BadValue(`a message on this connection can carry ${limit} descriptors at most`);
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

class LostDescriptor implements UnixFd {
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

/** Stands for a descriptor that we could not receive, so that the values beside it can be read. Using it throws. */
export const LOST_DESCRIPTOR: UnixFd = Object.freeze(new LostDescriptor());
