import { busCall } from '../calls/call.js';
import type { Parcel } from '../link/packer.js';
import type { BusCaller } from '../routing/bus-caller.js';
import { closeQuietly, receivedDescriptors } from '../transport/unix-fd.js';
import type { DescriptorCopier } from '../wire/descriptors.js';
import { Frame } from '../wire/frame.js';
import type { MessageInit } from '../wire/message.js';
import { viewOf } from '../wire/reader.js';

/** The bus answers this at once and in order, and counts it against no limit. */
const MARKER = busCall('GetId', [], 's');

/**
 * Carries calls to our own names, and their replies, past the bus. On the bus each would take a slot until its handler
 * is done, and the handlers' own calls could be left with none. A marker goes to the bus in each message's place, so that
 * it arrives in order with the signals and calls that do go that way.
 */
export class Loopback {
  /** The serials of the calls that came this way and are not yet answered. */
  readonly #unanswered = new Set<number>();
  readonly #bus: BusCaller & { readonly uniqueName: string };
  readonly #copier: DescriptorCopier | undefined;
  readonly #deliver: (frame: Frame) => void;

  constructor(
    bus: BusCaller & { readonly uniqueName: string },
    copier: DescriptorCopier | undefined,
    deliver: (frame: Frame) => void,
  ) {
    this.#bus = bus;
    this.#copier = copier;
    this.#deliver = deliver;
  }

  /** Whether a reply answers a call that came this way, and so must go back this way. */
  isOwed({ destination, replySerial = 0 }: MessageInit): boolean {
    return this.#unanswered.size > 0 && destination === this.#bus.uniqueName && this.#unanswered.has(replySerial);
  }

  carry({ bytes, fds }: Parcel): void {
    const copier = this.#copier;
    const frame = Frame.read(
      bytes,
      viewOf(bytes),
      0,
      bytes.length,
      copier && (() => receivedDescriptors(copier.duplicate, fds)),
    );
    if (frame === undefined) return fds.forEach(closeQuietly);
    const { serial, replySerial } = Object.assign(frame.header, { sender: this.#bus.uniqueName });
    if (replySerial === undefined) this.#unanswered.add(serial);
    else this.#unanswered.delete(replySerial);
    const unbind = this.#bus.lifetime.onEnd(() => frame.release());
    const arrive = (): void => {
      unbind();
      this.#deliver(frame);
    };
    this.#bus.ask(MARKER, { resolve: arrive, reject: arrive });
  }
}
