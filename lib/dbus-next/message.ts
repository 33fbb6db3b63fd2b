import type { Message as OurMessage, MessageInit, MessageType as TypeName } from '../index.js';
import { type MessageFlag, MessageType } from './constants.js';
import type { Untyped } from './untyped.js';
import { assertBusNameValid, assertInterfaceNameValid, assertObjectPathValid } from './validators.js';
import { readBody, writeBody } from './values.js';

export interface MessageLike {
  type?: MessageType;
  serial?: number | null;
  path?: string;
  interface?: string;
  member?: string;
  errorName?: string;
  replySerial?: Untyped;
  destination?: string;
  sender?: string;
  signature?: string;
  body?: Untyped[];
  flags?: MessageFlag;
}

/** In the order of their numbers, from 1. */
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

/** Marks fields that have been checked already. */
const CHECKED = Symbol('checked');

/** A message to send, or one that was received. As in dbus-next, a field that it lacks is `undefined` despite its type. */
export class Message {
  declare type: MessageType;
  /** @internal Whether it has been called with this serial. */
  declare _sent: boolean;
  /** @internal */
  declare _serial: number | null;
  declare path: string;
  declare interface: string;
  declare member: string;
  declare errorName: string;
  declare replySerial: Untyped;
  declare destination: string;
  declare sender: string;
  declare signature: string;
  declare body: Untyped[];
  declare flags: MessageFlag;

  constructor(fields: MessageLike) {
    this.type = fields.type ?? MessageType.METHOD_CALL;
    this._sent = false;
    this._serial = fields.serial ?? null;
    this.path = fields.path as string;
    this.interface = fields.interface as string;
    this.member = fields.member as string;
    this.errorName = fields.errorName as string;
    this.replySerial = fields.replySerial;
    this.destination = fields.destination as string;
    this.sender = fields.sender as string;
    this.signature = fields.signature ?? '';
    this.body = fields.body ?? [];
    this.flags = fields.flags ?? 0;
    if (!(CHECKED in fields)) check(this);
  }

  get serial(): number | null {
    return this._serial;
  }

  set serial(serial: number | null) {
    this._sent = false;
    this._serial = serial;
  }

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

  static newMethodReturn(call: Message, signature = '', body: Untyped[] = []): Message {
    return new Message({
      type: MessageType.METHOD_RETURN,
      replySerial: call.serial,
      destination: call.sender,
      signature,
      body,
    });
  }

  static newSignal(path: string, iface: string, name: string, signature = '', body: Untyped[] = []): Message {
    return new Message({ type: MessageType.SIGNAL, path, interface: iface, member: name, signature, body });
  }
}

/** @internal */
export function fromOurs(message: OurMessage): Message {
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

/** @internal An empty name stands for none. */
export function toOurs(message: Message): MessageInit {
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
