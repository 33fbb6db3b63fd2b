import { endianness } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type { OpenFd } from '../../wire/descriptors.js';
import type { Credentials } from '../credentials.js';
import { type Koffi, loadKoffi } from './koffi.js';

// Linux's values. MIPS has others, and is refused when koffi is loaded.
const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_FLAGS = 0o4000 | 0o2000000; // SOCK_NONBLOCK | SOCK_CLOEXEC
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const SO_PEERCRED = process.arch.startsWith('ppc') ? 21 : 17;
const F_DUPFD_CLOEXEC = 1030;
const SHUT_WR = 1;
const MSG_CTRUNC = 8;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
const POLLIN = 1;
const POLLOUT = 4;
const EINTR = 4;
const EAGAIN = 11;

/** The most descriptors that the kernel passes at once. */
export const SCM_MAX_FD = 253;

const LITTLE = endianness() === 'LE';

type CallName =
  | 'socket'
  | 'connect'
  | 'bind'
  | 'listen'
  | 'accept4'
  | 'getsockopt'
  | 'shutdown'
  | 'fcntl'
  | 'sendmsg'
  | 'recvmsg'
  | 'poll'
  | 'close';

function systemError(call: string, errno: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(`${call} ${code}`), { code });
}

/** The calls on unix sockets that Node lacks. Each throws a system error, and gives `undefined` where it would block. */
export class Libc {
  readonly koffi: Koffi;
  readonly #functions: Readonly<Record<CallName, (...args: unknown[]) => number>>;
  /** The size of a pointer, which is also that of `size_t` and of each slot in `msghdr`. */
  readonly #word: number;
  /** A `msghdr` of seven words, its `iovec` of two, then one `cmsghdr` with its descriptors. */
  readonly #header = Buffer.allocUnsafeSlow(2048).fill(0);
  readonly #view = new DataView(this.#header.buffer);
  readonly #address: bigint;

  private constructor(koffi: Koffi) {
    const libc = koffi.load(null);
    this.koffi = koffi;
    this.#word = koffi.sizeof('void *');
    this.#address = koffi.address(this.#header);
    this.#functions = {
      socket: libc.func('int socket(int, int, int)'),
      connect: libc.func('int connect(int, const void *, uint32_t)'),
      bind: libc.func('int bind(int, const void *, uint32_t)'),
      listen: libc.func('int listen(int, int)'),
      accept4: libc.func('int accept4(int, void *, void *, int)'),
      getsockopt: libc.func('int getsockopt(int, int, int, void *, void *)'),
      shutdown: libc.func('int shutdown(int, int)'),
      fcntl: libc.func('int fcntl(int, int, ...)'),
      sendmsg: libc.func('long sendmsg(int, const void *, int)'),
      recvmsg: libc.func('long recvmsg(int, void *, int)'),
      poll: libc.func('int poll(void *, unsigned long, int)'),
      close: libc.func('int close(int)'),
    };
  }

  static #loaded: Libc | undefined;

  /** `feature` starts the error if koffi is missing. */
  static async load(feature: string): Promise<Libc> {
    const koffi = await loadKoffi(feature);
    return (Libc.#loaded ??= new Libc(koffi));
  }

  /** A socket connected to `name`, which starts with NUL if it is abstract. */
  connect(name: string): number {
    return this.#open((fd) => this.#call('connect', fd, ...socketAddress(name)));
  }

  listen(name: string): number {
    return this.#open((fd) => {
      this.#call('bind', fd, ...socketAddress(name));
      this.#call('listen', fd, 511);
    });
  }

  accept(fd: number): number | undefined {
    return this.#tryCall('accept4', fd, null, null, SOCK_FLAGS);
  }

  peerCredentials(fd: number): Credentials {
    const ucred = new Uint32Array(3);
    this.#call('getsockopt', fd, SOL_SOCKET, SO_PEERCRED, ucred, Uint32Array.of(ucred.byteLength));
    // The pid is 0 when the peer is in another namespace.
    return { pid: ucred[0] || undefined, uid: ucred[1], groups: undefined };
  }

  /** Whether a socket can be read or written now, or has failed. */
  isReady(fd: number, readable: boolean, writable: boolean): boolean {
    const pollfd = new Int32Array([fd, 0]);
    new Int16Array(pollfd.buffer)[2] = (readable ? POLLIN : 0) | (writable ? POLLOUT : 0);
    return this.#functions.poll(pollfd, 1, 0) > 0;
  }

  endWriting(fd: number): void {
    this.#call('shutdown', fd, SHUT_WR);
  }

  /** A close-on-exec copy, which never takes the place of standard input or output. */
  duplicate(fd: number): OpenFd {
    return this.#withClose(this.#call('fcntl', fd, F_DUPFD_CLOEXEC, 'int', 3));
  }

  /** Ignores a failure, since Linux releases the descriptor either way. */
  close(fd: number): void {
    this.#functions.close(fd);
  }

  /** How many of the bytes were sent. The descriptors go with the first of them. */
  send(fd: number, bytes: Buffer, fds: readonly OpenFd[]): number | undefined {
    const start = 10 * this.#word;
    const length = this.#word + 8 + 4 * fds.length;
    this.#fillHeader(bytes, fds.length === 0 ? 0 : length + (-length & (this.#word - 1)));
    this.#setWord(9, BigInt(length));
    const values = [SOL_SOCKET, SCM_RIGHTS, ...fds.map((open) => open.fd)];
    values.forEach((value, index) => this.#view.setInt32(start + 4 * index, value, LITTLE));
    return this.#tryCall('sendmsg', fd, this.#header, MSG_NOSIGNAL);
  }

  /** How many bytes were read into `bytes`. The descriptors that came with them are added to `fds`. */
  receive(fd: number, bytes: Buffer, fds: OpenFd[]): number | undefined {
    const word = this.#word;
    this.#fillHeader(bytes, word + 8 + 4 * (SCM_MAX_FD + 1));
    const count = this.#tryCall('recvmsg', fd, this.#header, MSG_CMSG_CLOEXEC);
    if (count === undefined) return undefined;
    // No other kind of control message has been asked for.
    if (this.#getWord(5) > 0 && this.#view.getInt32(10 * word + 4, LITTLE) === SCM_RIGHTS) {
      for (let at = word + 8; at < this.#getWord(9); at += 4) {
        fds.push(this.#withClose(this.#view.getInt32(9 * word + at, LITTLE)));
      }
    }
    if (this.#view.getInt32(6 * word, LITTLE) & MSG_CTRUNC) {
      throw new Error('descriptors were lost on the way in, because the process has too many open files');
    }
    return count;
  }

  #withClose(fd: number): OpenFd {
    return { fd, close: () => this.close(fd) };
  }

  #fillHeader(bytes: Buffer, controlLength: number): void {
    const at = (slot: number): bigint => this.#address + BigInt(slot * this.#word);
    this.#setWord(2, at(7));
    this.#setWord(3, 1n);
    this.#setWord(4, controlLength === 0 ? 0n : at(9));
    this.#setWord(5, BigInt(controlLength));
    this.#setWord(6, 0n);
    this.#setWord(7, this.koffi.address(bytes));
    this.#setWord(8, BigInt(bytes.length));
  }

  #setWord(slot: number, value: bigint): void {
    if (this.#word === 8) this.#view.setBigUint64(slot * 8, value, LITTLE);
    else this.#view.setUint32(slot * 4, Number(value), LITTLE);
  }

  #getWord(slot: number): number {
    return this.#word === 8
      ? Number(this.#view.getBigUint64(slot * 8, LITTLE))
      : this.#view.getUint32(slot * 4, LITTLE);
  }

  #open(setUp: (fd: number) => void): number {
    const fd = this.#call('socket', AF_UNIX, SOCK_STREAM | SOCK_FLAGS, 0);
    try {
      setUp(fd);
      return fd;
    } catch (error) {
      this.close(fd);
      throw error;
    }
  }

  #tryCall(name: CallName, ...args: unknown[]): number | undefined {
    for (;;) {
      const result = this.#functions[name](...args);
      if (result >= 0) return result;
      const errno = this.koffi.errno();
      if (errno === EAGAIN) return undefined;
      if (errno !== EINTR) throw systemError(name, errno);
    }
  }

  #call(name: CallName, ...args: unknown[]): number {
    const result = this.#tryCall(name, ...args);
    if (result === undefined) throw systemError(name, EAGAIN);
    return result;
  }
}

/** A `sockaddr_un` and its length. An abstract name counts to its last byte, and has no NUL after it. */
function socketAddress(name: string): [Buffer, number] {
  const address = Buffer.alloc(110);
  new DataView(address.buffer, address.byteOffset).setUint16(0, AF_UNIX, LITTLE);
  return [address, 2 + address.write(name, 2)];
}
