import type { Lifetime } from '../base/lifetime.js';
import type { MethodCall, ReplyHandler } from '../calls/call.js';

/** Calls the bus itself over one socket. Neither method throws, and both do nothing once the socket has closed. */
export interface BusCaller {
  readonly lifetime: Lifetime;
  readonly uniqueName: string;
  /** Sends a call and returns its serial. If the socket closes before the reply, `handler` is never called. */
  callUnlessClosed(call: MethodCall, handler: ReplyHandler): number;
  callWithoutReply(call: MethodCall): void;
}
