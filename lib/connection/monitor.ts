import { timeOfDay } from '../base/timers.js';
import { busCall, NO_OPTIONS } from '../calls/call.js';
import { expectsReply } from '../calls/replies.js';
import { MarshalError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import { type NameOwners, ownerChangeRule } from '../routing/name-owners.js';
import { withoutBrokerBugs } from '../routing/rule-terms.js';
import type { Sink, Source, Stream } from '../streams/stream.js';
import { copyBytes } from '../wire/copy-bytes.js';
import type { Frame } from '../wire/frame.js';
import { isReply, type Message } from '../wire/message.js';
import { BUS_NAME, canChangeOwner } from '../wire/names.js';
import type { Connection } from './connection.js';
import { Handle } from './handle.js';
import type { SocketState } from './socket-state.js';

/** The limits on the calls that are remembered for pairing with their replies. The oldest is forgotten first. */
const MAX_CALLS = 10_000;
const MAX_CALL_BYTES = 64 * 1024 * 1024;

const REPLY_RULES = ["type='method_return'", "type='error'"];

/** A message that `bus.monitor` saw on the bus. */
export interface MonitorEvent {
  /** The decoded message. */
  readonly message: Message;
  /** When the monitor received the message, in milliseconds since 1970. */
  readonly time: number;
  /** The message as it was on the wire. */
  readonly bytes: Buffer;
  /** For a reply, the call that it answers, if the monitor saw that call. */
  readonly call?: Message;
  /** The milliseconds from `call` to this reply. It is set whenever `call` is set. */
  readonly duration?: number;
  /** Why the body could not be decoded. If this is set, `message.body` is empty. */
  readonly unreadable?: Error;
}

interface SeenCall {
  readonly message: Message;
  readonly time: number;
  readonly size: number;
}

/** The monitored calls that have no reply yet, by sender and serial. */
class UnansweredCalls {
  readonly #calls = new Map<string, SeenCall>();
  #bytes = 0;

  add(call: SeenCall): void {
    const key = `${call.message.sender ?? ''} ${call.message.serial}`;
    this.#remove(key);
    this.#calls.set(key, call);
    this.#bytes += call.size;
    for (const oldest of this.#calls.keys()) {
      if (this.#calls.size <= MAX_CALLS && this.#bytes <= MAX_CALL_BYTES) break;
      this.#remove(oldest);
    }
  }

  /** Removes and returns the call that a reply answers. */
  takeCallOf({ destination, replySerial }: Message): SeenCall | undefined {
    return this.#remove(`${destination ?? ''} ${replySerial ?? 0}`);
  }

  #remove(key: string): SeenCall | undefined {
    const call = this.#calls.get(key);
    this.#calls.delete(key);
    this.#bytes -= call?.size ?? 0;
    return call;
  }
}

/** Removes the conditions of a rule that would make dbus-broker send a monitor nothing. */
function loosenForBroker(rule: MatchRule): MatchRule {
  const isOwnerChange = rule.sender === BUS_NAME && rule.member === 'NameOwnerChanged';
  return withoutBrokerBugs(isOwnerChange ? rule.with({ sender: undefined }) : rule);
}

/**
 * Returns the rules for `BecomeMonitor`: the user's rules, and `NameOwnerChanged` for each of `names`. A reply has no
 * path, interface or member to match, so if the user wants any calls, we ask for all replies.
 */
function rulesToSend(rules: readonly MatchRule[], names: readonly string[]): string[] {
  const texts = [...rules, ...names.map(ownerChangeRule)].map(loosenForBroker).map(String);
  const wantsCalls = rules.some(({ type }) => type === 'any' || type === 'method_call');
  return wantsCalls ? [...texts, ...REPLY_RULES] : texts;
}

/** The bus sends more than the user asked for, and dbus-broker ignores a well-known `destination`, so we filter. */
function matchesRule(message: Message, rule: MatchRule, owners: NameOwners): boolean {
  const matchesName = (wanted: string | undefined, actual: string | undefined): boolean =>
    wanted === undefined || wanted === actual || owners.namesOf(actual)?.has(wanted) === true;
  return (
    matchesName(rule.sender, message.sender) &&
    matchesName(rule.destination, message.destination) &&
    rule.matches({ ...message, destination: rule.destination })
  );
}

/** Turns a new connection into a monitor. It answers no calls, since a bus disconnects a monitor that sends. */
function becomeMonitor(connection: Connection, rules: readonly MatchRule[], sink: Sink<MonitorEvent>): void {
  const handle = Handle.of(connection);
  sink.add(() => void handle.close());
  sink.add(handle.lifetime.subscribe(sink));
  if (handle.lifetime.hasEnded) return;

  const calls = new UnansweredCalls();
  const onFrame = (frame: Frame, { owners }: SocketState): void => {
    // The bus's messages to the monitor itself, such as `NameLost`, are not traffic to report.
    if (frame.header.sender === BUS_NAME && frame.header.destination === connection.uniqueName) return;
    owners.observe(frame);
    const time = timeOfDay();
    const decoded = frame.readLeniently();
    const { message } = decoded;
    const call = isReply(message) ? calls.takeCallOf(message) : undefined;
    // A rule cannot be checked without the body, so for such a call or signal we trust the bus's own matching.
    const isUncheckable = decoded.unreadable !== undefined && !isReply(message);
    const needsMatch = rules.length > 0 && call === undefined && !isUncheckable;
    if (needsMatch && !rules.some((rule) => matchesRule(message, rule, owners))) return;
    if (expectsReply(message)) calls.add({ message, time, size: frame.size });
    const event = { ...decoded, time, bytes: copyBytes(frame.bytes) };
    sink.next(call === undefined ? event : { ...event, call: call.message, duration: time - call.time });
  };

  // A monitor cannot call `GetNameOwner`, so we look up the well-known names of the rules just before we become one.
  const mentioned = new Set(rules.flatMap(({ sender, destination }) => [sender, destination]));
  const names = [...mentioned].filter((name) => name !== undefined).filter(canChangeOwner);
  for (const name of names) connection.currentSocket.value?.owners.watch(name, { failed: sink.error });
  const request = {
    ...busCall('BecomeMonitor', [], ''),
    interface: 'org.freedesktop.DBus.Monitoring',
    signature: 'asu',
    body: [rulesToSend(rules, names), 0],
  };
  const resolve = (): void => {
    connection.delivery.interceptWith(onFrame);
    sink.ready();
  };
  handle.request(request, NO_OPTIONS, { resolve, reject: sink.error });
}

/** Implements `bus.monitor`. Each subscriber has its own connection, until it unsubscribes or `handle` is closed. */
export function monitorStream(handle: Handle, rules: readonly MatchRule[]): Stream<MonitorEvent> {
  handle.checkBus('monitor');
  const { dialer } = handle.connection;
  if (dialer === undefined) throw new MarshalError('monitor needs a second connection, and so an address');
  const source: Source<MonitorEvent> = (sink) => {
    const controller = new AbortController();
    sink.add(() => controller.abort());
    dialer
      .openSameAddress('passive', controller.signal)
      .then((connection) => becomeMonitor(connection, rules, sink))
      .catch(sink.error);
  };
  return handle.stream(source, { describe: () => ({ monitor: rules.map(String) }) });
}
