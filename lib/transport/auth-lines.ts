import { ConnectError } from '../errors.js';
import { explainFailure, type Socket } from './socket.js';

/** The limit on the bytes of a whole handshake. A real one has a few hundred. */
const MAX_HANDSHAKE_SIZE = 16 * 1024;

/** One line of the handshake, split at its first space. */
export interface AuthLine {
  readonly command: string;
  readonly argument: string;
}

/** Reads and writes the text lines of the authentication handshake, until `release` frees the socket for messages. */
export class AuthLines {
  readonly #socket: Socket;
  #unread: Buffer = Buffer.alloc(0);
  #consumed = 0;
  #wake: (() => void) | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', this.#onData).on('end', this.#onChange).on('close', this.#onChange);
  }

  /** Whether `read` is waiting for the other side to send more. */
  get isWaiting(): boolean {
    return this.#wake !== undefined;
  }

  /** Writes a line. Any `data` is appended in hexadecimal. */
  write(text: string, data = ''): void {
    const line = data === '' ? text : `${text} ${Buffer.from(data).toString('hex')}`;
    this.#socket.write(`${line}\r\n`, 'latin1');
  }

  async read(): Promise<AuthLine> {
    for (;;) {
      const end = this.#unread.indexOf('\r\n');
      if (this.#consumed + (end === -1 ? this.#unread.length : end) > MAX_HANDSHAKE_SIZE) {
        const advice = 'check that the other side speaks D-Bus';
        throw new ConnectError(`the handshake is longer than ${MAX_HANDSHAKE_SIZE} bytes; ${advice}`);
      }
      if (end !== -1) return this.#takeLine(end);
      if (this.#socket.destroyed || this.#socket.readableEnded) throw this.#hungUp();
      // Every byte so far belongs to the handshake, so no message will take the descriptors that came with them.
      if (this.#socket.readableLength === 0) this.#socket.descriptors?.discardReceived();
      this.#socket.resume();
      await new Promise<void>((resolve) => (this.#wake = resolve));
      this.#wake = undefined;
    }
  }

  /** Leaves the socket paused, and returns the bytes that came after the last line. */
  release(): Buffer {
    this.#socket.pause().off('data', this.#onData).off('end', this.#onChange).off('close', this.#onChange);
    return this.#unread;
  }

  /** Destroys the socket and drops its unread lines, so that the next `read` rejects. */
  disconnect(): void {
    this.#unread = Buffer.alloc(0);
    this.#socket.destroy();
  }

  #takeLine(end: number): AuthLine {
    const line = this.#unread.toString('latin1', 0, end);
    this.#unread = this.#unread.subarray(end + 2);
    this.#consumed += end + 2;
    const space = line.indexOf(' ');
    if (space === -1) return { command: line, argument: '' };
    return { command: line.slice(0, space), argument: line.slice(space + 1) };
  }

  #hungUp(): ConnectError {
    const { errored } = this.#socket;
    const detail = errored === null ? '' : ` (${explainFailure(errored).message})`;
    return new ConnectError(`the other side hung up during authentication${detail}; check that it admits this user`);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#unread = Buffer.concat([this.#unread, chunk]);
    this.#socket.pause();
    this.#onChange();
  };

  readonly #onChange = (): void => this.#wake?.();
}

/** Decodes the data of a line. Returns `undefined` if it is not hexadecimal. */
export function fromHex(hex: string): string | undefined {
  return /^[\da-f]*$/i.test(hex) && hex.length % 2 === 0 ? Buffer.from(hex, 'hex').toString() : undefined;
}
