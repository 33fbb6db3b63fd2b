import type { Lifetime } from '../base/lifetime.js';
import type { MethodCall, ReplyHandler } from '../calls/call.js';

/** The means to talk to the bus itself over one socket. Neither function throws, or does anything once that is gone. */
export interface BusCaller {
  readonly lifetime: Lifetime;
  /** Sends a call and returns its serial. If the socket goes first, the handler never hears. */
  call(call: MethodCall, handler: ReplyHandler): number;
  /** Sends a call that wants no reply. */
  callWithoutReply(call: MethodCall): void;
}
