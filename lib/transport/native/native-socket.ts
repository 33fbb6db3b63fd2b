import { Duplex } from 'node:stream';
import { OverflowError, ProtocolError } from '../../errors.js';
import { InvalidValue } from '../../wire/invalid-value.js';
import type { OpenFd, ReceivedFds } from '../../wire/descriptors.js';
import { type FdChannel, readBuffer, type Socket } from '../socket.js';
import { closeEach, receivedFds } from '../unix-fd.js';
import { type Libc, SCM_MAX_FD } from './libc.js';
import { type Poll, startPoll } from './poll.js';

const READS_PER_TURN = 16;

/** The limit on descriptors that no message has declared yet, so that a peer cannot fill our descriptor table. */
const MAX_UNDECLARED_FDS = 16 * SCM_MAX_FD;

interface PendingWrite {
  bytes: Buffer;
  fds: readonly OpenFd[];
  readonly done: (error?: Error) => void;
}

/** A unix socket driven through libc, which can pass descriptors. */
export class NativeSocket extends Duplex implements Socket, FdChannel {
  readonly descriptors: FdChannel = this;
  readonly #libc: Libc;
  readonly #fd: number;
  readonly #poll: Poll;
  readonly #received: OpenFd[] = [];
  readonly #fdsByChunk = new Map<Buffer, readonly OpenFd[]>();
  #pendingWrite: PendingWrite | undefined;
  #wantsData = false;
  #keepsReceived = false;
  #isReferenced = true;

  constructor(libc: Libc, fd: number) {
    super({ allowHalfOpen: false });
    this.#libc = libc;
    this.#fd = fd;
    this.#poll = startPoll(libc, fd, () => this.#onReady());
    this.#watch();
    // An error with no listener would end the process.
    this.on('error', () => undefined);
  }

  ref(): void {
    this.#isReferenced = true;
    this.#watch();
  }

  unref(): void {
    this.#isReferenced = false;
    this.#watch();
  }

  readonly duplicate = (fd: number): OpenFd => {
    try {
      return this.#libc.duplicate(fd);
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code === 'EBADF') throw new InvalidValue(`the descriptor ${fd} is not open`);
      throw new OverflowError('a descriptor cannot be sent, because the process has too many open files', { cause });
    }
  };

  writeWith(bytes: Buffer, fds: readonly OpenFd[]): void {
    if (!this.writable) return closeEach(fds);
    this.#fdsByChunk.set(bytes, fds);
    this.write(bytes);
  }

  keepReceived(): void {
    this.#keepsReceived = true;
  }

  takeReceived(count: number): ReceivedFds {
    if (count > this.#received.length) {
      throw new ProtocolError(`a message declares ${count} descriptors, and ${this.#received.length} came with it`);
    }
    return receivedFds(this.duplicate, this.#received.splice(0, count));
  }

  discardReceived(): void {
    this.#keepsReceived = false;
    closeEach(this.#received.splice(0));
  }

  override _read(): void {
    this.#wantsData = true;
    this.#watch();
  }

  override _write(bytes: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.#pendingWrite = { bytes, fds: this.#fdsByChunk.get(bytes) ?? [], done };
    this.#fdsByChunk.delete(bytes);
    this.#sendSome();
  }

  override _final(done: () => void): void {
    this.#libc.endWriting(this.#fd);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#poll.close();
    closeEach([...this.#fdsByChunk.values(), this.#pendingWrite?.fds ?? []].flat());
    this.#fdsByChunk.clear();
    this.#pendingWrite = undefined;
    if (!this.#keepsReceived) this.discardReceived();
    done(error);
  }

  #watch(): void {
    const isWriting = this.#pendingWrite !== undefined;
    this.#poll.watch(this.#wantsData, isWriting);
    // As with a `net.Socket`, a pending write keeps the process alive even after `unref`.
    this.#poll.setReferenced(this.#isReferenced || isWriting);
  }

  #onReady(): void {
    try {
      this.#receiveSome();
    } catch (error) {
      this.destroy(error as Error);
    }
    this.#sendSome();
  }

  #receiveSome(): void {
    for (let reads = 0; reads < READS_PER_TURN && this.#wantsData && !this.destroyed; reads++) {
      const before = this.#received.length;
      const count = this.#libc.receive(this.#fd, readBuffer, this.#received);
      if (count === undefined) return;
      if (this.#received.length > MAX_UNDECLARED_FDS) {
        throw new ProtocolError('the other side sends descriptors that no message declares');
      }
      const hasDescriptors = this.#received.length > before;
      // Cleared first, because `push` may call `_read`, which sets it.
      this.#wantsData = false;
      const hasRoom = this.push(count === 0 ? null : Buffer.from(readBuffer.subarray(0, count)));
      if (hasRoom && count > 0) this.#wantsData = true;
      // Descriptors are scarcer than memory, so reading stops as soon as any are waiting for a paused consumer.
      if (hasDescriptors && this.readableLength > 0) this.#wantsData = false;
      if (hasDescriptors || count < readBuffer.length) return;
    }
  }

  #sendSome(): void {
    const write = this.#pendingWrite;
    if (write === undefined) return this.#watch();
    let failure: Error | undefined;
    try {
      while (write.bytes.length > 0) {
        const count = this.#libc.send(this.#fd, write.bytes, write.fds);
        if (count === undefined) return this.#watch();
        closeEach(write.fds);
        write.fds = [];
        write.bytes = write.bytes.subarray(count);
      }
    } catch (error) {
      failure = error as Error;
      closeEach(write.fds);
    }
    this.#pendingWrite = undefined;
    this.#watch();
    write.done(failure);
  }
}
