import { checkKeys } from '../base/options.js';
import { type Message, MessageFlags, type MessageInit } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH } from '../wire/names.js';
import type { Inputs } from '../wire/values.js';

/** The arguments of a message. Both fields can be left out when there are no arguments. */
export type Payload<S extends string> = {
  /** The D-Bus types of the arguments, such as `'sa{sv}'`. */
  readonly signature?: S | undefined;
} & ([] extends Inputs<S> ? { readonly body?: Inputs<S> | undefined } : { readonly body: Inputs<S> });

interface CallTarget<R extends string> {
  /** The bus name to call. Only a direct connection needs none. */
  readonly destination?: string | undefined;
  /** The path of the object. */
  readonly path: string;
  /** The interface of the method. Without it, the callee picks any method of that name. */
  readonly interface?: string | undefined;
  /** The name of the method. */
  readonly member: string;
  /** The signature of the reply. It types the reply's body, and another signature rejects with `ProtocolError`. */
  readonly returns?: R | undefined;
}

/** A method call, with a body of signature `S` and a reply of signature `R`. */
export type MethodCall<S extends string = string, R extends string = string> = CallTarget<R> & Payload<S>;

/** A signal to emit, with a body of signature `S`. */
export type Signal<S extends string = string> = {
  /** The only connection that receives the signal. Without it, the signal is a broadcast. */
  readonly destination?: string | undefined;
  /** The path of the object that emits the signal. */
  readonly path: string;
  /** The interface of the signal. */
  readonly interface: string;
  /** The name of the signal. */
  readonly member: string;
} & Payload<S>;

/** Options for one call, or through `proxy.$with` for all calls of a proxy. */
export interface CallOptions {
  /** Milliseconds until the call rejects with `CallTimeoutError`: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the call with the signal's reason. D-Bus cannot recall a message, so the callee may still act on it. */
  readonly signal?: AbortSignal | undefined;
  /** Asks for no reply. The call resolves with `undefined` as soon as the socket is writable. */
  readonly noReply?: boolean | undefined;
  /** Whether the bus may start the service if it is not running: `true` unless given. */
  readonly autoStart?: boolean | undefined;
  /** Whether the callee may stop to ask the user for authorisation, as polkit does. Raise `timeout` too. */
  readonly interactiveAuth?: boolean | undefined;
}

const OPTION_KEYS: readonly (keyof CallOptions)[] = ['timeout', 'signal', 'noReply', 'autoStart', 'interactiveAuth'];

/** The default options. They are one shared object, so that the usual call can skip the check of its keys. */
export const NO_OPTIONS: CallOptions = Object.freeze({});

export function checkCallOptions(options: CallOptions): void {
  if (options !== NO_OPTIONS) checkKeys(options, OPTION_KEYS, 'call options');
}

/** Receives the outcome of a call once, in order with the other incoming messages. Neither function may throw. */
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

export function startServiceCall(name: string): MethodCall {
  return { ...busCall('StartServiceByName', [], 'u'), signature: 'su', body: [name, 0] };
}
