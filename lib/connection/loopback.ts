import { busCall } from '../calls/call.js';
import type { Outbox } from '../link/outbox.js';
import type { EncodedMessage } from '../link/message-encoder.js';
import type { BusCaller } from '../routing/bus-caller.js';
import { closeEach, receivedFds } from '../transport/unix-fd.js';
import type { FdCopier, ReceivedFds } from '../wire/descriptors.js';
import { Frame } from '../wire/frame.js';
import type { MessageInit } from '../wire/message.js';
import { viewOf } from '../wire/reader.js';

/** The bus answers this call at once and in order, and does not count it against any limit. */
const MARKER = busCall('GetId', [], 's');

/** The part of `SocketState` that a loopback uses. */
interface LoopbackHost extends BusCaller {
  readonly uniqueName: string;
  readonly outbox: Outbox;
  isOurs(name: string | undefined): boolean;
}

/**
 * Delivers calls to our own names, and their replies, without sending them over the bus. On the bus, each such call
 * would use a call slot until its handler returns, which could leave no slot for the calls that the handlers make.
 * Each message waits for a `GetId` round trip, to stay in order with the signals and calls that do cross the bus.
 */
export class Loopback {
  /** The serials of the looped-back calls that have no reply yet. */
  readonly #unanswered = new Set<number>();
  readonly #host: LoopbackHost;
  readonly #copier: FdCopier | undefined;
  readonly #deliver: (frame: Frame) => void;

  constructor(host: LoopbackHost, copier: FdCopier | undefined, deliver: (frame: Frame) => void) {
    this.#host = host;
    this.#copier = copier;
    this.#deliver = deliver;
  }

  /** Whether a reply answers a looped-back call, and so must be looped back too. */
  isReplyToOwnCall({ destination, replySerial = 0 }: MessageInit): boolean {
    return this.#unanswered.size > 0 && destination === this.#host.uniqueName && this.#unanswered.has(replySerial);
  }

  send(encoded: EncodedMessage, destination: string | undefined): void {
    const host = this.#host;
    const stopListening = host.lifetime.onEnd(() => closeEach(encoded.fds));
    const arrive = (): void => {
      stopListening();
      // If we have lost the name meanwhile, only the bus knows where to deliver the call.
      if (host.isOurs(destination)) this.#receive(encoded);
      else host.outbox.writeEncoded(encoded);
    };
    host.callUnlessClosed(MARKER, { resolve: arrive, reject: arrive });
  }

  #receive({ bytes, fds }: EncodedMessage): void {
    const copier = this.#copier;
    const take = copier && ((): ReceivedFds => receivedFds(copier.duplicate, fds));
    const frame = Frame.read(bytes, viewOf(bytes), 0, bytes.length, take) as Frame;
    const { serial, replySerial } = Object.assign(frame.header, { sender: this.#host.uniqueName });
    if (replySerial === undefined) this.#unanswered.add(serial);
    else this.#unanswered.delete(replySerial);
    this.#deliver(frame);
  }
}
