import { show } from '../base/show.js';
import { expectsReply, returnMessage } from '../calls/replies.js';
import { standardError } from '../calls/standard-errors.js';
import { defaultAnswer } from '../connection/default-answer.js';
import { DBusError, MarshalError, messageOf } from '../errors.js';
import { MatchRule } from '../match/match-rule.js';
import { ArgumentList } from '../schema/argument-list.js';
import { defineDaemon, StartServiceReply } from '../schema/daemon-interface.js';
import { defineInterface, type InterfaceDefinition } from '../schema/definition.js';
import { Introspectable, Peer, Properties } from '../schema/standard-interfaces.js';
import { writeIntrospection } from '../schema/write-introspection.js';
import type { Message } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH, WELL_KNOWN_BUS_NAME } from '../wire/names.js';
import type { Client } from './client.js';
import type { Router } from './router.js';

const MAX_RULE_LENGTH = 1024;

const Monitoring = defineInterface('org.freedesktop.DBus.Monitoring', { methods: { BecomeMonitor: { in: 'asu' } } });
const INTERFACES: readonly InterfaceDefinition<unknown>[] = [
  defineDaemon(),
  Monitoring,
  Properties,
  Introspectable,
  Peer,
];
const PROPERTIES: Readonly<Record<string, unknown>> = { Features: ['HeaderFiltering'], Interfaces: [Monitoring.name] };

interface Call {
  readonly router: Router;
  readonly client: Client;
  readonly path: string;
  /** Replies now, for a method with more to do afterwards. Otherwise its result is the reply. */
  readonly reply: (result?: unknown) => void;
}

function parseRule(text: string): MatchRule {
  if (Buffer.byteLength(text) > MAX_RULE_LENGTH)
    throw standardError('LimitsExceeded', `a match rule may have ${MAX_RULE_LENGTH} bytes`);
  try {
    const rule = MatchRule.parse(text);
    const indexes = [
      ...Object.keys(rule.args),
      ...Object.keys(rule.argPaths),
      ...(rule.arg0Namespace === undefined ? [] : ['0']),
    ];
    if (new Set(indexes).size < indexes.length) throw new MarshalError('an argument is matched more than once');
    return rule;
  } catch (error) {
    throw standardError('MatchRuleInvalid', messageOf(error));
  }
}

function checkOwnable(name: string): string {
  if (WELL_KNOWN_BUS_NAME.test(name) && name !== BUS_NAME) return name;
  throw standardError('InvalidArgs', `the name ${show(name)} cannot be owned`);
}

function ownerOf({ router }: Call, name: string): Pick<Client, 'name' | 'credentials'> {
  const owner =
    name === BUS_NAME
      ? { name, credentials: { uid: process.geteuid?.(), pid: process.pid, groups: undefined } }
      : router.ownerOf(name);
  if (owner === undefined) throw standardError('NameHasNoOwner', `the name ${show(name)} has no owner`);
  return owner;
}

function propertiesOf(name: string): Readonly<Record<string, unknown>> {
  if (name === BUS_INTERFACE || name === '') return PROPERTIES;
  if (INTERFACES.some((each) => each.name === name)) return {};
  throw standardError('UnknownInterface', `the bus has no interface ${show(name)}`);
}

function fail(error: DBusError): never {
  throw error;
}

/** The bus's methods, by member, with arguments that have been checked against their definitions. */
const METHODS: Readonly<Record<string, (call: Call, ...args: never[]) => unknown>> = {
  Hello: ({ router, client, reply }) =>
    client.name === undefined
      ? router.register(client, reply)
      : fail(standardError('Failed', 'Hello was said already')),
  RequestName: ({ router, client }, name: string, flags: number) =>
    router.queues.request(client, checkOwnable(name), flags),
  ReleaseName: ({ router, client }, name: string) => router.queues.release(client, checkOwnable(name)),
  ListQueuedOwners: (call, name: string) =>
    [ownerOf(call, name), ...call.router.queues.queueOf(name).slice(1)].map((owner) => owner.name),
  ListNames: ({ router }) => [BUS_NAME, ...router.byUniqueName.keys(), ...router.queues.names()],
  ListActivatableNames: () => [BUS_NAME],
  NameHasOwner: ({ router }, name: string) => name === BUS_NAME || router.ownerOf(name) !== undefined,
  StartServiceByName: ({ router }, name: string) =>
    router.ownerOf(name)
      ? StartServiceReply.AlreadyRunning
      : fail(standardError('ServiceUnknown', `the embedded bus cannot start ${show(name)}`)),
  GetNameOwner: (call, name: string) => ownerOf(call, name).name,
  GetConnectionUnixUser: (call, name: string) => ownerOf(call, name).credentials.uid,
  GetConnectionUnixProcessID: (call, name: string) =>
    ownerOf(call, name).credentials.pid ??
    fail(standardError('UnixProcessIdUnknown', 'the embedded bus knows process IDs only with "unixFds: true"')),
  GetConnectionCredentials(call, name: string) {
    const { uid, pid } = ownerOf(call, name).credentials;
    return { UnixUserID: uid, ProcessID: pid };
  },
  AddMatch: ({ client }, text: string) => client.addRule(parseRule(text)),
  RemoveMatch: ({ client }, text: string) =>
    client.removeRule(parseRule(text)) || fail(standardError('MatchRuleNotFound', 'there is no such rule')),
  GetId: ({ router }) => router.id,
  BecomeMonitor({ router, client, reply }, texts: string[]) {
    // A monitor overhears everything anyway, and dbus-monitor says so in each rule.
    const rules = (texts.length === 0 ? [''] : texts).map((text) =>
      parseRule(text.replace(/^eavesdrop='?true'?,?/, '')),
    );
    reply();
    router.makeMonitor(client, rules);
  },
  GetAll: (_, name: string) => propertiesOf(name),
  Get: (_, name: string, key: string) =>
    Object.hasOwn(propertiesOf(name), key)
      ? PROPERTIES[key]
      : fail(standardError('UnknownProperty', `the bus has no property ${show(key)}`)),
  Set: () => fail(standardError('PropertyReadOnly', "the bus's properties are read-only")),
  Introspect: ({ path }) => writeIntrospection(INTERFACES, path === '/' ? [BUS_PATH.slice(1)] : []),
};

function answer(router: Router, client: Client, call: Message): void {
  const { member = '', path = '/' } = call;
  const candidates = INTERFACES.filter(({ name }) => name === (call.interface ?? name));
  const definition = candidates.find(({ methods }) => member in methods);
  const method = definition?.methods[member];
  if (client.name === undefined && member !== 'Hello') throw standardError('AccessDenied', 'say Hello first');
  if (candidates.length === 0)
    throw standardError('UnknownInterface', `the bus has no interface ${call.interface ?? ''}`);
  if (method === undefined) throw standardError('UnknownMethod', `the bus has no method ${member}`);
  const [args, results] = [ArgumentList.of(method.in), ArgumentList.of(method.out)];
  if (call.signature !== args.signature)
    throw standardError('InvalidArgs', `${member} takes ${show(args.signature)}, got ${show(call.signature)}`);

  let isOwed = expectsReply(call);
  const reply = (result?: unknown): void => {
    if (isOwed)
      router.send(
        definition === Peer ? defaultAnswer(call) : returnMessage(call, results.signature, results.unpack(result)),
        client,
      );
    isOwed = false;
  };
  if (definition === Peer) return reply();
  const handler =
    METHODS[member] ?? (() => fail(standardError('NotSupported', `the embedded bus does not support ${member}`)));
  reply(handler({ router, client, path, reply }, ...(call.body as never[])));
}

/** Answers a call to the bus itself. */
export function handleBusCall(router: Router, client: Client, call: Message): void {
  try {
    answer(router, client, call);
  } catch (error) {
    if (!(error instanceof DBusError)) throw error;
    router.sendError(client, call, error);
  }
}
