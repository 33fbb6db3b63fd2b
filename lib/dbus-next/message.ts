import type { Message as CoreMessage, MessageInit, MessageType as TypeName } from '../index.js';
import { MessageFlag, MessageType } from './constants.js';
import type { Untyped } from './untyped.js';
import { assertBusNameValid, assertInterfaceNameValid, assertObjectPathValid } from './validators.js';
import { readBody, writeBody } from './values.js';

/** The fields to create a {@link Message} from. Which fields are required depends on the `type`. */
export interface MessageLike {
  /** The default is `MessageType.METHOD_CALL`. */
  type?: number;
  /** By default a serial number is assigned when the message is sent. */
  serial?: number | null;
  /** The object path. A call and a signal require it. */
  path?: string;
  /** The interface's name. A signal requires it. */
  interface?: string;
  /** The name of the method or signal. A call and a signal require it. */
  member?: string;
  /** The error's name. An error reply requires it. */
  errorName?: string;
  /** The serial number of the call that this message answers. A reply requires it. */
  replySerial?: Untyped;
  /** The bus name to send the message to. */
  destination?: string;
  /** The sender's unique name. It is not sent, since the bus sets it. */
  sender?: string;
  /** The signature of `body`. The default is `''`. */
  signature?: string;
  /** The arguments. By default there are none. */
  body?: Untyped[];
  /** The bits of `MessageFlag`. The default is 0. */
  flags?: MessageFlag;
}

/** The name of each `MessageType`, at its code minus one. */
const TYPE_NAMES: readonly TypeName[] = ['method_call', 'method_return', 'error', 'signal'];

const REQUIRED: Readonly<Record<number, readonly (keyof MessageLike)[]>> = {
  [MessageType.METHOD_CALL]: ['path', 'member'],
  [MessageType.METHOD_RETURN]: ['replySerial'],
  [MessageType.ERROR]: ['errorName', 'replySerial'],
  [MessageType.SIGNAL]: ['path', 'member', 'interface'],
};

function check(message: Message): void {
  if (message.destination) assertBusNameValid(message.destination);
  if (message.interface) assertInterfaceNameValid(message.interface);
  if (message.path) assertObjectPathValid(message.path);
  if (message.errorName) assertInterfaceNameValid(message.errorName);
  const required = REQUIRED[message.type];
  if (required === undefined) throw new Error(`Got unknown message type: ${message.type}`);
  for (const field of required)
    if (message[field] === undefined) throw new Error(`Message is missing a required field: ${field}`);
}

/** Marks the fields of a received message, which the decoder has checked already. */
const CHECKED = Symbol('checked');

/**
 * A message to send, or a message that was received. As in dbus-next, a field that the message lacks is `undefined`,
 * although its declared type does not say so.
 */
export class Message {
  /** One of the codes of `MessageType`. */
  declare type: MessageType;
  /** @internal Whether `call` has used the present serial, so that sending it again needs a new one. */
  declare _sent: boolean;
  /** @internal */
  declare _serial: number | null;
  /** The object path of a call or signal. */
  declare path: string;
  /** The interface of a call or signal. */
  declare interface: string;
  /** The name of the method or signal. */
  declare member: string;
  /** The name of the error, in an error reply. */
  declare errorName: string;
  /** In a reply, the serial number of the call that it answers. */
  declare replySerial: Untyped;
  /** The bus name that the message is addressed to. */
  declare destination: string;
  /** The unique name of the connection that sent the message. */
  declare sender: string;
  /** The signature of `body`. */
  declare signature: string;
  /** The arguments. */
  declare body: Untyped[];
  /** The bits of `MessageFlag`. */
  declare flags: MessageFlag;

  /** Throws if a field that the message's type requires is missing, or if a name or the path is not valid. */
  constructor(fields: MessageLike) {
    // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- `check` refuses an unknown code
    this.type = fields.type || MessageType.METHOD_CALL;
    this._sent = false;
    this._serial = fields.serial || null;
    this.path = fields.path as string;
    this.interface = fields.interface as string;
    this.member = fields.member as string;
    this.errorName = fields.errorName as string;
    this.replySerial = fields.replySerial;
    this.destination = fields.destination as string;
    this.sender = fields.sender as string;
    this.signature = fields.signature || '';
    this.body = fields.body ?? [];
    this.flags = fields.flags || 0;
    if (!(CHECKED in fields)) check(this);
  }

  /** The serial number, or `null` until one is assigned. */
  get serial(): number | null {
    return this._serial;
  }

  set serial(serial: number | null) {
    this._sent = false;
    this._serial = serial;
  }

  /** Creates an error reply to `call`. */
  static newError(call: Untyped, errorName: string, errorText = 'An error occurred.'): Message {
    assertInterfaceNameValid(errorName);
    const { serial: replySerial, sender: destination } = call as Message;
    return new Message({
      type: MessageType.ERROR,
      replySerial,
      destination,
      errorName,
      signature: 's',
      body: [errorText],
    });
  }

  /** Creates a successful reply to `call`. */
  static newMethodReturn(call: Message, signature = '', body: Untyped[] = []): Message {
    return new Message({
      type: MessageType.METHOD_RETURN,
      replySerial: call.serial,
      destination: call.sender,
      signature,
      body,
    });
  }

  /** Creates a signal. */
  static newSignal(path: string, iface: string, name: string, signature = '', body: Untyped[] = []): Message {
    return new Message({ type: MessageType.SIGNAL, path, interface: iface, member: name, signature, body });
  }
}

/** @internal Converts a received message of dbus-rx. */
export function fromCore(message: CoreMessage): Message {
  return new Message({
    [CHECKED]: true,
    type: TYPE_NAMES.indexOf(message.type) + 1,
    serial: message.serial,
    path: message.path,
    interface: message.interface,
    member: message.member,
    errorName: message.errorName,
    replySerial: message.replySerial,
    destination: message.destination,
    sender: message.sender,
    signature: message.signature,
    body: readBody(message.body),
    flags: message.flags,
  } as MessageLike);
}

/** @internal Converts a message for dbus-rx to send. A field that is an empty string is left out. */
export function toCore(message: Message): MessageInit {
  return {
    type: TYPE_NAMES[message.type - 1] as TypeName,
    flags: message.flags,
    path: message.path || undefined,
    interface: message.interface || undefined,
    member: message.member || undefined,
    errorName: message.errorName || undefined,
    replySerial: (message.replySerial as number) || undefined,
    destination: message.destination || undefined,
    signature: message.signature,
    body: writeBody(message.signature, message.body),
  };
}

/** @internal */
export function expectsReply({ type, flags }: Message): boolean {
  return type === MessageType.METHOD_CALL && (flags & MessageFlag.NO_REPLY_EXPECTED) === 0;
}
