import { endianness } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type { OpenFd } from '../../wire/descriptors.js';
import type { Credentials } from '../credentials.js';
import { LISTEN_BACKLOG } from '../socket.js';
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

const PROTOTYPES = {
  socket: 'int socket(int, int, int)',
  connect: 'int connect(int, const void *, uint32_t)',
  bind: 'int bind(int, const void *, uint32_t)',
  listen: 'int listen(int, int)',
  accept4: 'int accept4(int, void *, void *, int)',
  getsockopt: 'int getsockopt(int, int, int, void *, void *)',
  shutdown: 'int shutdown(int, int)',
  fcntl: 'int fcntl(int, int, ...)',
  sendmsg: 'long sendmsg(int, const void *, int)',
  recvmsg: 'long recvmsg(int, void *, int)',
  poll: 'int poll(void *, unsigned long, int)',
  close: 'int close(int)',
};

type FunctionName = keyof typeof PROTOTYPES;
type Functions = Readonly<Record<FunctionName, (...args: unknown[]) => number>>;

// The offsets, in words, of the fields of three C structs that share one buffer.
const MSGHDR = { iov: 2, iovlen: 3, control: 4, controllen: 5, flags: 6 };
const IOVEC = { base: 7, len: 8 };
const CMSGHDR = { len: 9, level: 10 };

function systemError(call: string, errno: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(`${call} ${code}`), { code });
}

/** The system calls on unix sockets that Node lacks. A failure throws, and EAGAIN returns `undefined`. */
export class Libc {
  static #instance: Libc | undefined;
  readonly koffi: Koffi;
  readonly #functions: Functions;
  /** The size of a pointer, which is also that of `size_t` and of each field of `msghdr`. */
  readonly #word: number;
  /** The argument of `sendmsg` and `recvmsg`: a `msghdr`, its `iovec`, and one `cmsghdr` with descriptors. */
  readonly #header = Buffer.allocUnsafeSlow(2048).fill(0);
  readonly #view = new DataView(this.#header.buffer);
  readonly #address: bigint;

  private constructor(koffi: Koffi) {
    const libc = koffi.load(null);
    this.koffi = koffi;
    this.#word = koffi.sizeof('void *');
    this.#address = koffi.address(this.#header);
    const functions = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, libc.func(prototype)]);
    this.#functions = Object.fromEntries(functions) as Functions;
  }

  /** If koffi is missing, the error says that `feature` needs it. */
  static async load(feature: string): Promise<Libc> {
    const koffi = await loadKoffi(feature);
    Libc.#instance ??= new Libc(koffi);
    return Libc.#instance;
  }

  /** A socket connected to `name`, which starts with NUL if it is abstract. */
  connect(name: string): number {
    return this.#open((fd) => this.#call('connect', fd, ...socketAddress(name)));
  }

  listen(name: string): number {
    return this.#open((fd) => {
      this.#call('bind', fd, ...socketAddress(name));
      this.#call('listen', fd, LISTEN_BACKLOG);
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

  /** Ignores a failure, which means that the other side has disconnected. The next read reports that. */
  endWriting(fd: number): void {
    this.#functions.shutdown(fd, SHUT_WR);
  }

  /** A close-on-exec copy, which never takes the place of standard input or output. */
  duplicate(fd: number): OpenFd {
    return this.#withClose(this.#call('fcntl', fd, F_DUPFD_CLOEXEC, 'int', 3));
  }

  /** Ignores a failure, since Linux releases the descriptor either way. */
  close(fd: number): void {
    this.#functions.close(fd);
  }

  /** Returns how many bytes were sent. The descriptors travel with the first byte. */
  send(fd: number, bytes: Buffer, fds: readonly OpenFd[]): number | undefined {
    const start = CMSGHDR.level * this.#word;
    const length = this.#word + 8 + 4 * fds.length;
    this.#fillHeader(bytes, fds.length === 0 ? 0 : length + (-length & (this.#word - 1)));
    this.#setWord(CMSGHDR.len, BigInt(length));
    const values = [SOL_SOCKET, SCM_RIGHTS, ...fds.map((open) => open.fd)];
    values.forEach((value, index) => this.#view.setInt32(start + 4 * index, value, LITTLE));
    return this.#tryCall('sendmsg', fd, this.#header, MSG_NOSIGNAL);
  }

  /** Returns how many bytes were read into `bytes`, and appends the descriptors that arrived with them to `fds`. */
  receive(fd: number, bytes: Buffer, fds: OpenFd[]): number | undefined {
    const word = this.#word;
    this.#fillHeader(bytes, word + 8 + 4 * (SCM_MAX_FD + 1));
    const count = this.#tryCall('recvmsg', fd, this.#header, MSG_CMSG_CLOEXEC);
    if (count === undefined) return undefined;
    // `cmsg_level` and `cmsg_type` are followed by the descriptors. We have asked for no other control message.
    const start = CMSGHDR.level * word;
    if (this.#getWord(MSGHDR.controllen) > 0 && this.#view.getInt32(start + 4, LITTLE) === SCM_RIGHTS) {
      const end = CMSGHDR.len * word + this.#getWord(CMSGHDR.len);
      for (let at = start + 8; at < end; at += 4) fds.push(this.#withClose(this.#view.getInt32(at, LITTLE)));
    }
    if (this.#view.getInt32(MSGHDR.flags * word, LITTLE) & MSG_CTRUNC) {
      throw new Error('descriptors were lost on the way in, because the process has too many open files');
    }
    return count;
  }

  #withClose(fd: number): OpenFd {
    return { fd, close: () => this.close(fd) };
  }

  #fillHeader(bytes: Buffer, controlLength: number): void {
    const addressOf = (slot: number): bigint => this.#address + BigInt(slot * this.#word);
    this.#setWord(MSGHDR.iov, addressOf(IOVEC.base));
    this.#setWord(MSGHDR.iovlen, 1n);
    this.#setWord(MSGHDR.control, controlLength === 0 ? 0n : addressOf(CMSGHDR.len));
    this.#setWord(MSGHDR.controllen, BigInt(controlLength));
    this.#setWord(MSGHDR.flags, 0n);
    this.#setWord(IOVEC.base, this.koffi.address(bytes));
    this.#setWord(IOVEC.len, BigInt(bytes.length));
  }

  #setWord(slot: number, value: bigint): void {
    if (this.#word === 8) this.#view.setBigUint64(slot * 8, value, LITTLE);
    else this.#view.setUint32(slot * 4, Number(value), LITTLE);
  }

  #getWord(slot: number): number {
    if (this.#word === 8) return Number(this.#view.getBigUint64(slot * 8, LITTLE));
    return this.#view.getUint32(slot * 4, LITTLE);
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

  #tryCall(name: FunctionName, ...args: unknown[]): number | undefined {
    for (;;) {
      const result = this.#functions[name](...args);
      if (result >= 0) return result;
      const errno = this.koffi.errno();
      if (errno === EAGAIN) return undefined;
      if (errno !== EINTR) throw systemError(name, errno);
    }
  }

  #call(name: FunctionName, ...args: unknown[]): number {
    const result = this.#tryCall(name, ...args);
    if (result === undefined) throw systemError(name, EAGAIN);
    return result;
  }
}

/** A `sockaddr_un` and its length. The length excludes any trailing NUL, which would be part of an abstract name. */
function socketAddress(name: string): [Buffer, number] {
  const address = Buffer.alloc(110);
  new DataView(address.buffer, address.byteOffset).setUint16(0, AF_UNIX, LITTLE);
  return [address, 2 + address.write(name, 2)];
}
