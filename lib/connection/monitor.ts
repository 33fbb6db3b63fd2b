import { timeOfDay } from '../base/timers.js';
import { busCall, NO_OPTIONS } from '../calls/call.js';
import { expectsReply } from '../calls/replies.js';
import { MarshalError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import { type NameOwners, ownerChangeRule } from '../routing/name-owners.js';
import { withoutBrokerBugs } from '../routing/rule-terms.js';
import type { Sink, Stream } from '../streams/stream.js';
import { copyBytes } from '../wire/copy-bytes.js';
import type { Frame } from '../wire/frame.js';
import { isReply, type Message } from '../wire/message.js';
import { BUS_NAME, canChangeOwner } from '../wire/names.js';
import type { Connection } from './connection.js';
import { Handle } from './handle.js';
import type { SocketState } from './socket-state.js';

/** How many calls, and how many of their bytes, are remembered for their replies. Past that the oldest is forgotten. */
const MAX_CALLS = 10_000;
const MAX_CALL_BYTES = 64 * 1024 * 1024;

const REPLY_RULES = ["type='method_return'", "type='error'"];

/** A message that passed over the bus. */
export interface MonitorEvent {
  readonly message: Message;
  /** When we received it, in milliseconds since 1970. */
  readonly time: number;
  /** The message as it was on the wire. */
  readonly bytes: Buffer;
  /** For a reply, the call that it answers, if that was seen. */
  readonly call?: Message;
  /** With `call`, the milliseconds between the two. */
  readonly duration?: number;
  /** Why the body could not be read, in which case it is empty. */
  readonly unreadable?: Error;
}

/** The calls that have been seen and not yet answered. */
class UnansweredCalls {
  readonly #calls = new Map<string, { readonly message: Message; readonly time: number; readonly size: number }>();
  #bytes = 0;

  add(message: Message, time: number, size: number): void {
    const key = `${message.sender ?? ''} ${message.serial}`;
    this.#take(key);
    this.#calls.set(key, { message, time, size });
    this.#bytes += size;
    for (const oldest of this.#calls.keys()) {
      if (this.#calls.size <= MAX_CALLS && this.#bytes <= MAX_CALL_BYTES) break;
      this.#take(oldest);
    }
  }

  answer({ destination, replySerial }: Message, time: number): Pick<MonitorEvent, 'call' | 'duration'> | undefined {
    const call = this.#take(`${destination ?? ''} ${replySerial ?? 0}`);
    return call && { call: call.message, duration: time - call.time };
  }

  #take(key: string): { readonly message: Message; readonly time: number } | undefined {
    const call = this.#calls.get(key);
    this.#calls.delete(key);
    this.#bytes -= call?.size ?? 0;
    return call;
  }
}

/** Takes out the conditions under which dbus-broker gives a monitor nothing. */
function loosenForBroker(rule: MatchRule): MatchRule {
  return rule.with({
    ...withoutBrokerBugs(rule),
    ...(rule.sender === BUS_NAME && rule.member === 'NameOwnerChanged' && { sender: undefined }),
  });
}

/**
 * The rules to ask the bus for. A reply has no path, interface or member, so a rule for calls does not draw their
 * replies, and we ask for all replies. The changes of each name's owner come in their place among the other messages.
 */
function rulesToSend(rules: readonly MatchRule[], names: readonly string[]): string[] {
  const wantsCalls = rules.some(({ type }) => type === 'any' || type === 'method_call');
  return [
    ...[...rules, ...names.map(ownerChangeRule)].map(loosenForBroker).map(String),
    ...(wantsCalls ? REPLY_RULES : []),
  ];
}

/** We get more than the user asked for, also because dbus-broker ignores a well-known name as a `destination`. */
function matchesAnyRule(message: Message, rules: readonly MatchRule[], owners: NameOwners): boolean {
  const is = (name: string | undefined, actual: string | undefined): boolean =>
    name === undefined || name === actual || owners.namesOf(actual)?.has(name) === true;
  return (
    rules.length === 0 ||
    rules.some(
      (rule) =>
        is(rule.sender, message.sender) &&
        is(rule.destination, message.destination) &&
        rule.matches({ ...message, destination: rule.destination }),
    )
  );
}

function becomeMonitor(connection: Connection, rules: readonly MatchRule[], sink: Sink<MonitorEvent>): void {
  const handle = Handle.of(connection);
  const calls = new UnansweredCalls();
  const intercept = (frame: Frame, { owners }: SocketState): void => {
    if (frame.header.sender === BUS_NAME && frame.header.destination === connection.uniqueName) return;
    owners.observe(frame);
    const time = timeOfDay();
    const body = frame.readLeniently();
    const { message } = body;
    const pairing = isReply(message) ? calls.answer(message, time) : undefined;
    // Without its body a message cannot be checked, so there the bus is trusted.
    if (!pairing && !(body.unreadable && !isReply(message)) && !matchesAnyRule(message, rules, owners)) return;
    if (expectsReply(message)) calls.add(message, time, frame.size);
    sink.next({ ...body, time, bytes: copyBytes(frame.bytes), ...pairing });
  };

  // A bus drops a monitor that sends anything, so nothing is set up to answer calls.
  sink.add(() => void handle.close());
  sink.add(handle.lifetime.bind(sink));
  if (handle.lifetime.hasEnded) return;
  const named = new Set(rules.flatMap(({ sender, destination }) => [sender ?? BUS_NAME, destination ?? BUS_NAME]));
  const names = [...named].filter(canChangeOwner);
  // A monitor cannot ask who owns a name, so we ask just before we become one.
  for (const name of names) connection.sockets.value?.owners.watch(name, { failed: sink.error });
  const call = {
    ...busCall('BecomeMonitor', [], ''),
    interface: 'org.freedesktop.DBus.Monitoring',
    signature: 'asu',
    body: [rulesToSend(rules, names), 0],
  };
  const resolve = (): void => {
    connection.delivery.interceptWith(intercept);
    sink.ready();
  };
  handle.request(call, NO_OPTIONS, { resolve, reject: sink.error });
}

/** Each subscriber gets a connection of its own, which lasts until it leaves or `handle` ends. */
export function monitorStream(handle: Handle, rules: readonly MatchRule[]): Stream<MonitorEvent> {
  handle.checkBus('monitor');
  const { openSibling } = handle.connection.dialer;
  if (openSibling === undefined) throw new MarshalError('monitor needs a second connection, and so an address');
  return handle.stream((sink) => {
    const controller = new AbortController();
    sink.add(() => controller.abort());
    openSibling(controller.signal)
      .then((connection) => becomeMonitor(connection, rules, sink))
      .catch(sink.error);
  });
}
