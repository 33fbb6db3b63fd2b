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
import { Answer, decodeArguments, type Desk } from './incoming-call.js';
import type { Binding, BoundMethod, MethodForm } from '../objects/exported-interface.js';
import { Context } from './call-context.js';
import { ObjectTree, type Site } from '../objects/object-tree.js';
import { OpenCalls } from './open-calls.js';
import { getAllProperties, getProperty, setProperty } from './serve-properties.js';
import { getManagedObjects, introspect } from './serve-tree.js';

function unknownMethod({ header }: Answer, interfaceName = header.interface): Error {
  return standardError('UnknownMethod', `${interfaceName ?? show(header.path)} has no method ${show(header.member)}`);
}

function formFor({ header, member }: Answer, { forms }: BoundMethod): MethodForm {
  for (const form of forms) if (form.args.signature === header.signature) return form;
  const taken = forms.map(({ args }) => show(args.signature)).join(' or ');
  throw standardError('InvalidArgs', `${member} takes ${taken}, got ${show(header.signature)}`);
}

function callMethod(answer: Answer, binding: Binding): void {
  const method = binding.methods.get(answer.member);
  if (method === undefined) throw unknownMethod(answer);
  const { args, results } = formFor(answer, method);
  const { handler } = method;
  answer.admitTo(binding.handle);
  answer.attributeTo(binding);
  const message = answer.take();
  const values = args.isMapped ? decodeArguments(() => args.decode(message.body, true)) : message.body;
  answer.inTurn(binding, () => answer.give(handler(...values, new Context(answer, binding, message)), results));
}

/** Takes each incoming call of one connection to whatever answers it. */
export class Dispatcher {
  readonly tree = new ObjectTree();
  readonly announcer: Announcer;
  #desk: Desk | undefined;

  constructor(connection: Connection) {
    const announcer = (this.announcer = new Announcer(connection, this.tree.managersOf));
    const leaving = new WeakSet<Handle>();
    connection.currentSocket.follow((socketState) => {
      this.#desk = socketState && { socketState, open: new OpenCalls(), announcer, leaving };
      return socketState?.lifetime.onEnd(() => announcer.hurry());
    });
  }

  /** That of the present socket. */
  get desk(): Desk | undefined {
    return this.#desk;
  }

  answer(frame: Frame, socketState: SocketState): void {
    if (this.#desk && !socketState.lifetime.hasEnded) new Answer(this.#desk, frame).attempt(this.#dispatch);
  }

  readonly #dispatch = (answer: Answer): void => {
    const { header, path } = answer;
    if (header.interface === Peer.name) return answer.send(defaultReply(header));
    if (this.#desk?.open.isFull) throw standardError('LimitsExceeded', 'the service has too many calls in progress');
    const binding = this.tree.exactSite(path)?.bindings.get(header.interface ?? '');
    if (binding === undefined) this.#search(answer);
    else callMethod(answer, binding);
  };

  #search(answer: Answer): void {
    const { header, member, path } = answer;
    const sites = this.tree.sitesAt(path);
    const standard =
      header.interface === undefined
        ? [...STANDARD_INTERFACES.values()].find(({ methods }) => member in methods)
        : STANDARD_INTERFACES.get(header.interface);
    const name = header.interface ?? this.#interfaceWith(answer) ?? standard?.name ?? '';
    if (name === Peer.name) return answer.send(defaultReply(header));

    // The standard interfaces belong to exports, so they go to a stream of calls only where that is alone.
    let hasExport = false;
    for (const site of sites) {
      const binding = site.bindings.get(name);
      if (binding !== undefined) return callMethod(answer, binding);
      hasExport ||= site.bindings.size > 0 || site.isManager;
      if (site.raw !== undefined && !(hasExport && STANDARD_INTERFACES.has(name))) return site.raw(answer);
    }
    this.#serveStandard(answer, name, sites);
  }

  /** For a call that names no interface, the one exported interface that has its member. */
  #interfaceWith({ path, member }: Answer): string | undefined {
    const names = [...this.tree.bindingsAt(path)]
      .filter(([, binding]) => binding.methods.has(member))
      .map(([name]) => name);
    if (names.length > 1)
      throw standardError('UnknownMethod', `${member} is ambiguous: name one of ${names.join(', ')}`);
    return names[0];
  }

  #serveStandard(answer: Answer, name: string, sites: readonly Site[]): void {
    const { tree } = this;
    const { path, member } = answer;
    const isOnTheWay =
      (name === Introspectable.name || name === Properties.name) && (path === '/' || tree.hasChildren(path));
    if (sites.length === 0 && !isOnTheWay) throw standardError('UnknownObject', `there is no object at ${show(path)}`);

    if (name === Introspectable.name) {
      if (member === 'Introspect') return introspect(answer, tree);
    } else if (name === Properties.name) {
      if (member === 'Get') return getProperty(answer, tree.bindingsAt(path));
      if (member === 'GetAll') return getAllProperties(answer, tree.bindingsAt(path));
      if (member === 'Set') return setProperty(answer, tree.bindingsAt(path), this.announcer);
    } else if (name === ObjectManager.name && tree.exactSite(path)?.isManager) {
      if (member === 'GetManagedObjects') return getManagedObjects(answer, tree, this.announcer);
    } else if (answer.header.interface !== undefined) {
      throw standardError('UnknownInterface', `${show(path)} has no interface ${name}`);
    }
    throw unknownMethod(answer);
  }
}
