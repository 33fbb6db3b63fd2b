import type { MessageInit } from '../wire/message.js';
import type { ReplyHandler } from './call.js';
import { diagnostics } from './diagnostics.js';

/** Publishes the start of a call, and wraps its handler to publish the end. Both events are one object. */
export function traceCall(
  connection: string,
  message: MessageInit,
  serial: number,
  handler: ReplyHandler,
): ReplyHandler {
  const event = { connection, call: { ...message, serial } };
  const started = performance.now();
  const end = (outcome: object): void => {
    diagnostics.callEnd.publish(Object.assign(event, outcome, { duration: performance.now() - started }));
  };
  diagnostics.callStart.publish(event);
  return {
    resolve: (reply) => {
      end({ reply });
      handler.resolve(reply);
    },
    reject: (error) => {
      end({ error });
      handler.reject(error);
    },
  };
}
