import { checkKeys } from '../base/options.js';
import { type Message, MessageFlags, type MessageInit } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH } from '../wire/names.js';
import type { Inputs } from '../wire/values.js';

/** A signature and the values that it types. Both can be left out when there are none. */
export type Payload<S extends string> = { readonly signature?: S | undefined } & ([] extends Inputs<S>
  ? { readonly body?: Inputs<S> | undefined }
  : { readonly body: Inputs<S> });

interface CallTarget<R extends string> {
  readonly destination?: string | undefined;
  readonly path: string;
  readonly interface?: string | undefined;
  readonly member: string;
  /** The signature of the reply. It types the reply's body, and any other reply rejects with `ProtocolError`. */
  readonly returns?: R | undefined;
}

/** A method call, with a body of signature `S` and a reply of signature `R`. */
export type MethodCall<S extends string = string, R extends string = string> = CallTarget<R> & Payload<S>;

/** A signal to emit, with a body of signature `S`. With a `destination`, only that connection gets it. */
export type Signal<S extends string = string> = {
  readonly destination?: string | undefined;
  readonly path: string;
  readonly interface: string;
  readonly member: string;
} & Payload<S>;

export interface CallOptions {
  /** Milliseconds until the call rejects with `CallTimeoutError`: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the call with the signal's reason. D-Bus cannot recall a message, so the callee may still act on it. */
  readonly signal?: AbortSignal | undefined;
  /** Asks for no reply. The call resolves with `undefined` as soon as the socket has room. */
  readonly noReply?: boolean | undefined;
  /** Whether the bus may start a service to take the call: `true` unless given. */
  readonly autoStart?: boolean | undefined;
  /** Whether the callee may stop to ask the user for authorisation, as polkit does. Allow time for that. */
  readonly interactiveAuth?: boolean | undefined;
}

const CALL_OPTION_KEYS: readonly (keyof CallOptions)[] = [
  'timeout',
  'signal',
  'noReply',
  'autoStart',
  'interactiveAuth',
];

/** The options of a call that was given none. */
export const NO_OPTIONS: CallOptions = Object.freeze({});

export function checkCallOptions(options: CallOptions): void {
  if (options !== NO_OPTIONS) checkKeys(options, CALL_OPTION_KEYS, 'call options');
}

/** Takes the outcome of a call, once, at its place among the incoming messages. It must not throw. */
export interface ReplyHandler {
  resolve(reply: Message): void;
  reject(error: unknown): void;
}

export function callMessage(call: MethodCall, options: CallOptions): MessageInit {
  return {
    type: 'method_call',
    flags:
      (options.noReply === true ? MessageFlags.NoReplyExpected : 0) |
      (options.autoStart === false ? MessageFlags.NoAutoStart : 0) |
      (options.interactiveAuth === true ? MessageFlags.AllowInteractiveAuthorization : 0),
    destination: call.destination,
    path: call.path,
    interface: call.interface,
    member: call.member,
    signature: call.signature,
    body: call.body,
  };
}

export function signalMessage(signal: Signal): MessageInit {
  return {
    type: 'signal',
    flags: 0,
    destination: signal.destination,
    path: signal.path,
    interface: signal.interface,
    member: signal.member,
    signature: signal.signature,
    body: signal.body,
  };
}

/** A call to the bus itself, whose arguments are all strings. */
export function busCall(member: string, body: readonly string[], returns: string): MethodCall {
  const signature = 's'.repeat(body.length);
  return { destination: BUS_NAME, path: BUS_PATH, interface: BUS_INTERFACE, member, signature, body, returns };
}
