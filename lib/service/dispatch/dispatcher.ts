import { show } from '../../base/show.js';
import { standardError } from '../../calls/standard-errors.js';
import type { Connection } from '../../connection/connection.js';
import { defaultReply } from '../../connection/default-reply.js';
import type { Handle } from '../../connection/handle.js';
import type { SocketState } from '../../connection/socket-state.js';
import {
  Introspectable,
  ObjectManager,
  Peer,
  Properties,
  STANDARD_INTERFACES,
} from '../../schema/standard-interfaces.js';
import type { Frame } from '../../wire/frame.js';
import { Announcer } from '../changes/announcer.js';
import { IncomingCall, decodeArguments, type DispatchContext } from './incoming-call.js';
import type { ExportedInterface, BoundMethod, MethodOverload } from '../objects/exported-interface.js';
import { HandlerContext } from './call-context.js';
import { ObjectTree, type PathEntry } from '../objects/object-tree.js';
import { OpenCalls } from './open-calls.js';
import { getAllProperties, getProperty, setProperty } from './serve-properties.js';
import { getManagedObjects, introspect } from './serve-tree.js';

function unknownMethod({ header }: IncomingCall, interfaceName = header.interface): Error {
  return standardError('UnknownMethod', `${interfaceName ?? show(header.path)} has no method ${show(header.member)}`);
}

function overloadFor({ header, member }: IncomingCall, { overloads }: BoundMethod): MethodOverload {
  for (const overload of overloads) if (overload.args.signature === header.signature) return overload;
  const taken = overloads.map(({ args }) => show(args.signature)).join(' or ');
  throw standardError('InvalidArgs', `${member} takes ${taken}, got ${show(header.signature)}`);
}

function callMethod(answer: IncomingCall, exported: ExportedInterface): void {
  const method = exported.methods.get(answer.member);
  if (method === undefined) throw unknownMethod(answer);
  const { args, results } = overloadFor(answer, method);
  const { handler } = method;
  answer.admitTo(exported.handle);
  answer.attributeTo(exported);
  const message = answer.take();
  const values = args.isMapped ? decodeArguments(() => args.decode(message.body, true)) : message.body;
  answer.inTurn(exported, () =>
    answer.give(handler(...values, new HandlerContext(answer, exported, message)), results),
  );
}

/** Takes each incoming call of one connection to whatever answers it. */
export class Dispatcher {
  readonly tree = new ObjectTree();
  readonly announcer: Announcer;
  #desk: DispatchContext | undefined;

  constructor(connection: Connection) {
    const announcer = (this.announcer = new Announcer(connection, this.tree.managersOf));
    const leaving = new WeakSet<Handle>();
    connection.currentSocket.follow((socketState) => {
      this.#desk = socketState && { socketState, open: new OpenCalls(), announcer, leaving };
      return socketState?.lifetime.onEnd(() => announcer.hurry());
    });
  }

  /** That of the present socket. */
  get desk(): DispatchContext | undefined {
    return this.#desk;
  }

  answer(frame: Frame, socketState: SocketState): void {
    if (this.#desk && !socketState.lifetime.hasEnded) new IncomingCall(this.#desk, frame).attempt(this.#dispatch);
  }

  readonly #dispatch = (answer: IncomingCall): void => {
    const { header, path } = answer;
    if (header.interface === Peer.name) return answer.send(defaultReply(header));
    if (this.#desk?.open.isFull) throw standardError('LimitsExceeded', 'the service has too many calls in progress');
    const exported = this.tree.entryAt(path)?.interfaces.get(header.interface ?? '');
    if (exported === undefined) this.#search(answer);
    else callMethod(answer, exported);
  };

  #search(answer: IncomingCall): void {
    const { header, member, path } = answer;
    const entries = this.tree.entriesAt(path);
    const standard =
      header.interface === undefined
        ? [...STANDARD_INTERFACES.values()].find(({ methods }) => member in methods)
        : STANDARD_INTERFACES.get(header.interface);
    const name = header.interface ?? this.#interfaceWith(answer) ?? standard?.name ?? '';
    if (name === Peer.name) return answer.send(defaultReply(header));

    // The standard interfaces belong to exports, so they go to a stream of calls only where that is alone.
    let hasExport = false;
    for (const entry of entries) {
      const exported = entry.interfaces.get(name);
      if (exported !== undefined) return callMethod(answer, exported);
      hasExport ||= entry.interfaces.size > 0 || entry.isManager;
      if (entry.raw !== undefined && !(hasExport && STANDARD_INTERFACES.has(name))) return entry.raw(answer);
    }
    this.#serveStandard(answer, name, entries);
  }

  /** For a call that names no interface, the one exported interface that has its member. */
  #interfaceWith({ path, member }: IncomingCall): string | undefined {
    const names = [...this.tree.interfacesAt(path)]
      .filter(([, exported]) => exported.methods.has(member))
      .map(([name]) => name);
    if (names.length > 1)
      throw standardError('UnknownMethod', `${member} is ambiguous: name one of ${names.join(', ')}`);
    return names[0];
  }

  #serveStandard(answer: IncomingCall, name: string, entries: readonly PathEntry[]): void {
    const { tree } = this;
    const { path, member } = answer;
    const isOnTheWay =
      (name === Introspectable.name || name === Properties.name) && (path === '/' || tree.hasChildren(path));
    if (entries.length === 0 && !isOnTheWay)
      throw standardError('UnknownObject', `there is no object at ${show(path)}`);

    if (name === Introspectable.name) {
      if (member === 'Introspect') return introspect(answer, tree);
    } else if (name === Properties.name) {
      if (member === 'Get') return getProperty(answer, tree.interfacesAt(path));
      if (member === 'GetAll') return getAllProperties(answer, tree.interfacesAt(path));
      if (member === 'Set') return setProperty(answer, tree.interfacesAt(path), this.announcer);
    } else if (name === ObjectManager.name && tree.entryAt(path)?.isManager) {
      if (member === 'GetManagedObjects') return getManagedObjects(answer, tree, this.announcer);
    } else if (answer.header.interface !== undefined) {
      throw standardError('UnknownInterface', `${show(path)} has no interface ${name}`);
    }
    throw unknownMethod(answer);
  }
}
