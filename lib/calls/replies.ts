import type { DBusError } from '../errors.js';
import { type Header, MessageFlags, type MessageInit } from '../wire/message.js';

export function expectsReply({ type, flags }: Header): boolean {
  return type === 'method_call' && (flags & MessageFlags.NoReplyExpected) === 0;
}

export function returnMessage(call: Header, signature: string, body: readonly unknown[]): MessageInit {
  return { type: 'method_return', replySerial: call.serial, destination: call.sender, signature, body };
}

export function errorMessage(call: Header, { errorName, signature, body }: DBusError): MessageInit {
  return { type: 'error', replySerial: call.serial, destination: call.sender, errorName, signature, body };
}
