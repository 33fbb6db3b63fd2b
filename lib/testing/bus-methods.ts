import { show } from '../base/show.js';
import { expectsReply, methodReturn } from '../calls/replies.js';
import { standardError } from '../base/standard-errors.js';
import { defaultReply } from '../connection/default-reply.js';
import { ArgumentList } from '../schema/argument-list.js';
import { defineDaemon, StartServiceReply } from '../schema/daemon-interface.js';
import { defineInterface, type InterfaceDefinition } from '../schema/definition.js';
import { Introspectable, Peer, Properties } from '../schema/standard-interfaces.js';
import { writeIntrospection } from '../schema/write-introspection.js';
import type { Message } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH, WELL_KNOWN_BUS_NAME } from '../wire/names.js';
import { ClientRules } from './client-rules.js';
import type { Client } from './client.js';
import type { Router } from './router.js';

const Monitoring = defineInterface('org.freedesktop.DBus.Monitoring', { methods: { BecomeMonitor: { in: 'asu' } } });
const INTERFACES: readonly InterfaceDefinition<unknown>[] = [
  defineDaemon(),
  Monitoring,
  Properties,
  Introspectable,
  Peer,
];
const PROPERTIES: Readonly<Record<string, unknown>> = { Features: ['HeaderFiltering'], Interfaces: [Monitoring.name] };

interface MethodContext {
  readonly router: Router;
  readonly client: Client;
  readonly path: string;
  /** Steps to run once the reply has been sent, such as emitting `NameAcquired` after `Hello`. */
  readonly afterReply: (() => void)[];
}

function fail(...error: Parameters<typeof standardError>): never {
  throw standardError(...error);
}

function checkOwnable(name: string): string {
  if (WELL_KNOWN_BUS_NAME.test(name) && name !== BUS_NAME) return name;
  fail('InvalidArgs', `the name ${show(name)} cannot be owned`);
}

function ownerOf({ router }: MethodContext, name: string): Pick<Client, 'name' | 'credentials'> {
  if (name !== BUS_NAME) return router.ownerOf(name) ?? fail('NameHasNoOwner', `the name ${show(name)} has no owner`);
  return { name, credentials: { uid: process.geteuid?.(), pid: process.pid, groups: undefined } };
}

function propertiesOf(name: string): Readonly<Record<string, unknown>> {
  if (name === BUS_INTERFACE || name === '') return PROPERTIES;
  if (INTERFACES.some((each) => each.name === name)) return {};
  fail('UnknownInterface', `the bus has no interface ${show(name)}`);
}

/** The methods of the bus, by member. `handleBusCall` has checked the signature of their arguments. */
const METHODS: Readonly<Record<string, (call: MethodContext, ...args: never[]) => unknown>> = {
  Hello({ router, client, afterReply }) {
    if (client.name !== undefined) fail('Failed', 'Hello was said already');
    const name = router.register(client);
    afterReply.push(() => router.emitOwnerChange(name, undefined, client));
    return name;
  },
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
      : fail('ServiceUnknown', `the embedded bus cannot start ${show(name)}`),
  GetNameOwner: (call, name: string) => ownerOf(call, name).name,
  GetConnectionUnixUser: (call, name: string) => ownerOf(call, name).credentials.uid,
  GetConnectionUnixProcessID: (call, name: string) =>
    ownerOf(call, name).credentials.pid ??
    fail('UnixProcessIdUnknown', 'the embedded bus knows process IDs only with "unixFds: true"'),
  GetConnectionCredentials(call, name: string) {
    const { uid, pid } = ownerOf(call, name).credentials;
    return { UnixUserID: uid, ProcessID: pid };
  },
  AddMatch: ({ client }, text: string) => client.rules.add(text),
  RemoveMatch: ({ client }, text: string) => client.rules.remove(text),
  GetId: ({ router }) => router.id,
  BecomeMonitor({ router, client, afterReply }, texts: string[]) {
    const rules = new ClientRules();
    // dbus-monitor starts each rule with eavesdrop=true, which MatchRule refuses and a monitor does not need.
    for (const text of texts.length === 0 ? [''] : texts) rules.add(text.replace(/^eavesdrop='?true'?,?/, ''));
    afterReply.push(() => router.makeMonitor(client, rules));
  },
  GetAll: (_, name: string) => propertiesOf(name),
  Get: (_, name: string, key: string) =>
    Object.hasOwn(propertiesOf(name), key)
      ? PROPERTIES[key]
      : fail('UnknownProperty', `the bus has no property ${show(key)}`),
  Set: () => fail('PropertyReadOnly', "the bus's properties are read-only"),
  Introspect: ({ path }) => writeIntrospection(INTERFACES, path === '/' ? [BUS_PATH.slice(1)] : []),
};

/** Runs a method of the bus itself and sends its reply. Throws a `DBusError` if that is the reply. */
export function handleBusCall(router: Router, client: Client, call: Message): void {
  const { member = '', path = '/' } = call;
  if (client.name === undefined && member !== 'Hello') fail('AccessDenied', 'say Hello first');
  const candidates = INTERFACES.filter(({ name }) => name === (call.interface ?? name));
  if (candidates.length === 0) fail('UnknownInterface', `the bus has no interface ${call.interface ?? ''}`);
  const definition = candidates.find(({ methods }) => member in methods);
  const method = definition?.methods[member] ?? fail('UnknownMethod', `the bus has no method ${member}`);
  const { signature } = ArgumentList.of(method.in);
  if (call.signature !== signature) {
    fail('InvalidArgs', `${member} takes ${show(signature)}, got ${show(call.signature)}`);
  }
  if (definition === Peer) {
    if (expectsReply(call)) router.send(defaultReply(call), client);
    return;
  }

  const handler = METHODS[member] ?? fail('NotSupported', `the embedded bus does not support ${member}`);
  const afterReply: (() => void)[] = [];
  const result = handler({ router, client, path, afterReply }, ...(call.body as never[]));
  const results = ArgumentList.of(method.out);
  if (expectsReply(call)) router.send(methodReturn(call, results.signature, results.encodeResult(result)), client);
  for (const step of afterReply) step();
}
