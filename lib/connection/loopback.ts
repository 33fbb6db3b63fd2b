import { busCall } from '../calls/call.js';
import type { Outbox } from '../link/outbox.js';
import type { EncodedMessage } from '../link/message-encoder.js';
import type { BusCaller } from '../routing/bus-caller.js';
import { closeEach, receivedDescriptors } from '../transport/unix-fd.js';
import type { DescriptorCopier, ReceivedDescriptors } from '../wire/descriptors.js';
import { Frame } from '../wire/frame.js';
import type { MessageInit } from '../wire/message.js';
import { viewOf } from '../wire/reader.js';

/** The bus answers this at once and in order, and counts it against no limit. */
const MARKER = busCall('GetId', [], 's');

/** A session, as its loopback uses it. */
interface LoopbackHost extends BusCaller {
  readonly uniqueName: string;
  readonly outbox: Outbox;
  isOurs(name: string | undefined): boolean;
}

/**
 * Carries calls to our own names, and their replies, past the bus. On the bus each would take a slot until its handler
 * is done, and the handlers' own calls could be left with none. A marker goes to the bus in each message's place, so that
 * it arrives in order with the signals and calls that do go that way.
 */
export class Loopback {
  /** The serials of the calls that came this way and are not yet answered. */
  readonly #unanswered = new Set<number>();
  readonly #host: LoopbackHost;
  readonly #copier: DescriptorCopier | undefined;
  readonly #deliver: (frame: Frame) => void;

  constructor(host: LoopbackHost, copier: DescriptorCopier | undefined, deliver: (frame: Frame) => void) {
    this.#host = host;
    this.#copier = copier;
    this.#deliver = deliver;
  }

  /** Whether a reply answers a call that came this way, and so must go back this way. */
  isOwed({ destination, replySerial = 0 }: MessageInit): boolean {
    return this.#unanswered.size > 0 && destination === this.#host.uniqueName && this.#unanswered.has(replySerial);
  }

  carry(encoded: EncodedMessage, destination: string | undefined): void {
    const host = this.#host;
    const unbind = host.lifetime.onEnd(() => closeEach(encoded.fds));
    const arrive = (): void => {
      unbind();
      // We may have lost the name meanwhile, and then only the bus knows where the call belongs.
      if (host.isOurs(destination)) this.#receive(encoded);
      else host.outbox.writeEncoded(encoded);
    };
    host.call(MARKER, { resolve: arrive, reject: arrive });
  }

  #receive({ bytes, fds }: EncodedMessage): void {
    const copier = this.#copier;
    const take = copier && ((): ReceivedDescriptors => receivedDescriptors(copier.duplicate, fds));
    const frame = Frame.read(bytes, viewOf(bytes), 0, bytes.length, take) as Frame;
    const { serial, replySerial } = Object.assign(frame.header, { sender: this.#host.uniqueName });
    if (replySerial === undefined) this.#unanswered.add(serial);
    else this.#unanswered.delete(replySerial);
    this.#deliver(frame);
  }
}
