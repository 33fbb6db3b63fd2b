import { channel } from 'node:diagnostics_channel';
import { now } from '../base/timers.js';
import type { MessageInit } from '../wire/message.js';
import type { ReplyHandler } from './call.js';
import { isTracing, traceSent } from './trace.js';

/** The `diagnostics_channel` channels. Check `hasSubscribers` before building an event, so that it costs nothing. */
export const diagnostics = {
  sent: channel('dbus-rx:message:sent'),
  received: channel('dbus-rx:message:received'),
  unreadable: channel('dbus-rx:message:unreadable'),
  callStart: channel('dbus-rx:call:start'),
  callEnd: channel('dbus-rx:call:end'),
  skipped: channel('dbus-rx:proxy:skipped'),
  reconnectFailed: channel('dbus-rx:reconnect:failed'),
};

export function publishSent(connection: string, message: MessageInit, serial: number): void {
  if (isTracing) traceSent(connection, message, serial);
  if (diagnostics.sent.hasSubscribers) diagnostics.sent.publish({ connection, message: { ...message, serial } });
}

/**
 * Publishes the start of a call, and returns `handler` wrapped so that it publishes the end. Both events are the same
 * object, so that a subscriber can match them up. Without subscribers it returns `handler` as it is.
 */
export function publishCall(
  connection: string,
  call: MessageInit,
  serial: number,
  handler: ReplyHandler,
): ReplyHandler {
  if (!diagnostics.callStart.hasSubscribers && !diagnostics.callEnd.hasSubscribers) return handler;
  const event = { connection, call: { ...call, serial } };
  const started = now();
  const end = (outcome: object): void => {
    diagnostics.callEnd.publish(Object.assign(event, outcome, { duration: now() - started }));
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
