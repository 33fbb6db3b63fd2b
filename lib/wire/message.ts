import { inspect, type InspectOptionsStylized } from 'node:util';

/** The message types, in the order of their codes from 1. */
export const MESSAGE_TYPES = ['method_call', 'method_return', 'error', 'signal'] as const;

export type MessageType = (typeof MESSAGE_TYPES)[number];

/** The bits of a message's `flags`. */
export const MessageFlags = Object.freeze({
  NoReplyExpected: 1,
  NoAutoStart: 2,
  AllowInteractiveAuthorization: 4,
} as const);

/** The codes of the header fields. */
export const Field = {
  Path: 1,
  Interface: 2,
  Member: 3,
  ErrorName: 4,
  ReplySerial: 5,
  Destination: 6,
  Sender: 7,
  Signature: 8,
  UnixFds: 9,
} as const;

export const LITTLE_ENDIAN_MARK = 0x6c;
export const BIG_ENDIAN_MARK = 0x42;
export const PROTOCOL_VERSION = 1;

/** The parts of a message to send. A received `Message` is one too. */
export interface MessageInit {
  readonly type: MessageType;
  readonly flags?: number | undefined;
  readonly replySerial?: number | undefined;
  readonly sender?: string | undefined;
  readonly destination?: string | undefined;
  readonly path?: string | undefined;
  readonly interface?: string | undefined;
  readonly member?: string | undefined;
  readonly errorName?: string | undefined;
  readonly signature?: string | undefined;
  readonly body?: readonly unknown[] | undefined;
}

/** A message without its body. A field that the message lacks is `undefined`. */
export interface Header {
  readonly type: MessageType;
  readonly serial: number;
  /** On a reply or an error, the serial of the call that it answers. */
  readonly replySerial: number | undefined;
  /** A set of `MessageFlags`. */
  readonly flags: number;
  /** The unique name of the sender, stamped by the bus. */
  readonly sender: string | undefined;
  readonly destination: string | undefined;
  readonly path: string | undefined;
  readonly interface: string | undefined;
  readonly member: string | undefined;
  readonly errorName: string | undefined;
  /** The types of the body; empty when there is none. */
  readonly signature: string;
}

/** A message that was received. All its subscribers get the same object, so they should not change it. */
export interface Message<Body extends readonly unknown[] = unknown[]> extends Header {
  readonly body: Body;
}

/** The message as the decoder fills it in. It logs without its absent fields, and with its whole body. */
export class DecodedMessage implements Message {
  type: MessageType = 'signal';
  serial = 0;
  replySerial: number | undefined = undefined;
  flags = 0;
  sender: string | undefined = undefined;
  destination: string | undefined = undefined;
  path: string | undefined = undefined;
  interface: string | undefined = undefined;
  member: string | undefined = undefined;
  errorName: string | undefined = undefined;
  signature = '';
  body: unknown[] = [];

  [inspect.custom](depth: number, options: InspectOptionsStylized): string {
    if (depth < 0) return options.stylize('[Message]', 'special');
    const present = Object.entries(this).filter(([, value]) => value !== undefined);
    return `Message ${inspect(Object.fromEntries(present), { ...options, depth: null })}`;
  }
}

/** The first header field that the specification requires of this message and that it lacks. */
export function missingField(message: MessageInit): string | undefined {
  const { type } = message;
  if (type === 'method_return' || type === 'error') {
    if (message.replySerial === undefined) return 'replySerial';
    return type === 'error' && message.errorName === undefined ? 'errorName' : undefined;
  }
  if (message.path === undefined) return 'path';
  if (message.member === undefined) return 'member';
  return type === 'signal' && message.interface === undefined ? 'interface' : undefined;
}

/** Whether a message answers a call. */
export function isReply({ type }: Header): boolean {
  return type === 'method_return' || type === 'error';
}

/** Names a call or signal in an error: `org.example.Calc.Add at /calc of org.example`. */
export function describeMember(message: Omit<MessageInit, 'type'>, peer: string | undefined): string {
  const member = [message.interface, message.member].filter((part) => part !== undefined).join('.');
  return `${member} at ${message.path ?? '?'}${peer === undefined ? '' : ` of ${peer}`}`;
}
