import { channel } from 'node:diagnostics_channel';
import { now } from '../base/timers.js';
import type { MessageInit } from '../wire/message.js';
import type { ReplyHandler } from './call.js';
import { isTracing, traceSent } from './trace.js';

/** Check `hasSubscribers` before building an event, so that a channel nobody listens to costs nothing. */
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

/** Publishes the start of a call, and wraps its handler to publish the end. Both events are one object. */
export function traceCall(
  connection: string,
  message: MessageInit,
  serial: number,
  handler: ReplyHandler,
): ReplyHandler {
  const event = { connection, call: { ...message, serial } };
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
