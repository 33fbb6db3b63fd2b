import { inspect, type InspectOptionsStylized } from 'node:util';

/** The message types, in the order of their codes from 1. */
export const MESSAGE_TYPES = ['method_call', 'method_return', 'error', 'signal'] as const;

/** The kind of a message: a call, its reply or its error, or a signal. */
export type MessageType = (typeof MESSAGE_TYPES)[number];

/** The bits of a message's `flags`. */
export const MessageFlags = Object.freeze({
  /** The caller does not want a reply. */
  NoReplyExpected: 1,
  /** The bus must not start a service to receive the message. */
  NoAutoStart: 2,
  /** The caller is prepared to wait while the user is asked for authorization, as polkit does. */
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

/** A message to encode. A received `Message` is also a valid `MessageInit`. */
export interface MessageInit {
  /** The kind of message, which decides the fields that are required. */
  readonly type: MessageType;
  /** `MessageFlags`, combined with `|`. The default is none. */
  readonly flags?: number | undefined;
  /** The serial of the call that is answered. Required for a reply or an error. */
  readonly replySerial?: number | undefined;
  /** The sender's bus name. A bus overwrites it. */
  readonly sender?: string | undefined;
  /** The recipient's bus name. A signal without one is broadcast. */
  readonly destination?: string | undefined;
  /** The object path. Required for a call or a signal. */
  readonly path?: string | undefined;
  /** The interface name. Required for a signal. */
  readonly interface?: string | undefined;
  /** The name of the method or signal. Required for a call or a signal. */
  readonly member?: string | undefined;
  /** A name such as `org.freedesktop.DBus.Error.Failed`. Required for an error. */
  readonly errorName?: string | undefined;
  /** The types of the body. The default is `''`. */
  readonly signature?: string | undefined;
  /** One value for each complete type in the signature. */
  readonly body?: readonly unknown[] | undefined;
}

/** A message without its body. A field that the message lacks is `undefined`. */
export interface Header {
  /** The kind of message. */
  readonly type: MessageType;
  /** The number that the sender gave the message, which a reply refers to. */
  readonly serial: number;
  /** On a reply or an error, the serial of the call that it answers. */
  readonly replySerial: number | undefined;
  /** `MessageFlags`, combined with `|`. */
  readonly flags: number;
  /** The unique name of the sender, which the bus fills in. */
  readonly sender: string | undefined;
  /** The recipient's bus name. A broadcast signal has none. */
  readonly destination: string | undefined;
  /** The object that is called, or that emitted the signal. */
  readonly path: string | undefined;
  /** The interface of the method or signal. */
  readonly interface: string | undefined;
  /** The name of the method or signal. */
  readonly member: string | undefined;
  /** On an error, its name, such as `org.freedesktop.DBus.Error.Failed`. */
  readonly errorName: string | undefined;
  /** The types of the body, or `''` if there is no body. */
  readonly signature: string;
}

/**
 * A received message. All its subscribers get the same object, so they should not change it.
 *
 * A body is decoded, and so checked, only when a subscriber, handler or caller needs it. The checks cover ranges,
 * padding, booleans, UTF-8, names and paths. A signature has at most 255 bytes, and nests at most 32 arrays and 32
 * structs. With variants, a value nests at most 64 deep. Unknown header fields and message types are ignored.
 *
 * In a dict, `__proto__` is an ordinary key, and the last value of a repeated key is read.
 */
export interface Message<Body extends readonly unknown[] = unknown[]> extends Header {
  /** The arguments: one value for each complete type in the signature. */
  readonly body: Body;
}

/** The message as the decoder fills it in. Logging it omits absent fields, and shows the whole body. */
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

/** The name of the first required header field that a message lacks, if any. */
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
