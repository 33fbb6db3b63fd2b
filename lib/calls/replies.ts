import { show } from '../base/show.js';
import { DBusError, ProtocolError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { describeMember, type Header, type Message, MessageFlags, type MessageInit } from '../wire/message.js';
import { BUS_NAME, canChangeOwner } from '../wire/names.js';
import { UnreadableBodyError } from '../wire/reader.js';

export function expectsReply({ type, flags }: Header): boolean {
  return type === 'method_call' && (flags & MessageFlags.NoReplyExpected) === 0;
}

export function methodReturn(call: Header, signature: string, body: readonly unknown[]): MessageInit {
  return { type: 'method_return', replySerial: call.serial, destination: call.sender, signature, body };
}

export function errorReply(call: Header, { errorName, signature, body }: DBusError): MessageInit {
  return { type: 'error', replySerial: call.serial, destination: call.sender, errorName, signature, body };
}

/**
 * Whether the sender of a reply may answer a call to `callee`. The callee may, and the bus may report an error. For a
 * call to a well-known name any sender is accepted, since we do not know who owned the name when the call arrived.
 */
export function mayAnswer({ sender, type }: Header, callee: string | undefined): boolean {
  if (sender === undefined || callee === undefined || sender === callee) return true;
  return canChangeOwner(callee) || (sender === BUS_NAME && type === 'error');
}

function badReply(call: MessageInit, detail: string): ProtocolError {
  return new ProtocolError(`the reply to ${describeMember(call, call.destination)} ${detail}`);
}

/** Decodes the reply to a call. It returns an error for an error reply, a wrong signature or an unreadable body. */
export function readReply(frame: Frame, call: MessageInit, returns: string | undefined): Message | Error {
  const { errorName, sender, signature, type } = frame.header;
  if (type === 'method_return' && returns !== undefined && signature !== returns) {
    return badReply(call, `has the signature ${show(signature)}, expected ${show(returns)}`);
  }
  try {
    const message = frame.messageFor(type === 'error' ? 'subscriber' : 'caller');
    if (type === 'method_return' || errorName === undefined) return message;
    const { body } = message;
    return new DBusError(errorName, typeof body[0] === 'string' ? body[0] : errorName, { signature, body, sender });
  } catch (error) {
    if (error instanceof UnreadableBodyError) return badReply(call, `cannot be read: ${error.message}`);
    throw error;
  }
}
