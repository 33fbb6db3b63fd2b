import { show } from '../../base/show.js';
import { standardError } from '../../base/standard-errors.js';
import { defaultReply } from '../../connection/default-reply.js';
import {
  Introspectable,
  ObjectManager,
  Peer,
  Properties,
  STANDARD_INTERFACES,
} from '../../schema/standard-interfaces.js';
import type { Header } from '../../wire/message.js';
import type { ExportedInterface, ExportedMethod, MethodOverload } from '../objects/exported-interface.js';
import type { ObjectTree } from '../objects/object-tree.js';
import { HandlerContext } from './call-context.js';
import { decodeArguments, type IncomingCall } from './incoming-call.js';
import { getAllProperties, getProperty, setProperty } from './serve-properties.js';
import { getManagedObjects, introspect } from './serve-tree.js';

/** Passes a call to the handler, raw stream or standard interface that serves it, or else refuses it. */
export function dispatch(call: IncomingCall, tree: ObjectTree): void {
  const { header, path } = call;
  try {
    // The usual call names an interface that is exported at exactly its path, and needs no search.
    const exported = tree.entryAt(path)?.interfaces.get(header.interface ?? '');
    if (exported === undefined) search(call, tree);
    else callMethod(call, exported);
  } catch (error) {
    call.fail(error);
  }
}

function search(call: IncomingCall, tree: ObjectTree): void {
  const name = call.header.interface ?? inferInterface(call, tree);
  if (name === Peer.name) return call.reply(defaultReply(call.header));

  // A raw stream also receives calls to the standard interfaces, unless an export is at least as specific.
  let hasExport = false;
  for (const { interfaces, manager, rawHandler } of tree.entriesAt(call.path)) {
    const exported = interfaces.get(name);
    if (exported !== undefined) return callMethod(call, exported);
    hasExport ||= interfaces.size > 0 || manager !== undefined;
    if (rawHandler !== undefined && !(hasExport && STANDARD_INTERFACES.has(name))) return rawHandler(call);
  }
  serveStandardInterface(call, tree, name);
}

/** For a call that names no interface, finds the one interface that has its method. Returns `''` if there is none. */
function inferInterface({ path, header: { member = '' } }: IncomingCall, tree: ObjectTree): string {
  const names = [...tree.interfacesAt(path)].filter(([, { methods }]) => methods.has(member)).map(([name]) => name);
  if (names.length > 1) throw standardError('UnknownMethod', `${member} is ambiguous: name one of ${names.join(', ')}`);
  return names[0] ?? [...STANDARD_INTERFACES.values()].find(({ methods }) => member in methods)?.name ?? '';
}

function callMethod(call: IncomingCall, exported: ExportedInterface): void {
  call.assignTo(exported);
  const method = exported.methods.get(call.header.member ?? '');
  if (method === undefined) throw unknownMethod(call.header);
  const { args, results } = overloadFor(call.header, method);
  const { handler } = method;
  call.checkAdmission();
  const message = call.readMessage();
  const values = args.isMapped ? decodeArguments(() => args.decode(message.body, true)) : message.body;
  const context = new HandlerContext(call, exported, message);
  call.runWhenAllowed(() => call.replyWith(handler(...values, context), results), exported.semaphore);
}

function overloadFor({ member = '', signature }: Header, { overloads }: ExportedMethod): MethodOverload {
  for (const overload of overloads) if (overload.args.signature === signature) return overload;
  const accepted = overloads.map(({ args }) => show(args.signature)).join(' or ');
  throw standardError('InvalidArgs', `${member} takes ${accepted}, got ${show(signature)}`);
}

function serveStandardInterface(call: IncomingCall, tree: ObjectTree, name: string): void {
  const { header, path } = call;
  const { member } = header;
  // Tools walk down from `/`, so the paths above an object must answer these two interfaces too.
  const isAncestor =
    (name === Introspectable.name || name === Properties.name) && (path === '/' || tree.hasChildren(path));
  if (tree.entriesAt(path).length === 0 && !isAncestor)
    throw standardError('UnknownObject', `there is no object at ${show(path)}`);

  const manager = tree.entryAt(path)?.manager;
  if (name === Introspectable.name) {
    if (member === 'Introspect') return introspect(call, tree);
  } else if (name === Properties.name) {
    if (member === 'Get') return getProperty(call, tree.interfacesAt(path));
    if (member === 'GetAll') return getAllProperties(call, tree.interfacesAt(path));
    if (member === 'Set') return setProperty(call, tree.interfacesAt(path));
  } else if (name === ObjectManager.name && manager !== undefined) {
    if (member === 'GetManagedObjects') return getManagedObjects(call, tree, manager);
  } else if (header.interface !== undefined) {
    throw standardError('UnknownInterface', `${show(path)} has no interface ${name}`);
  }
  throw unknownMethod(header);
}

function unknownMethod(header: Header): Error {
  return standardError(
    'UnknownMethod',
    `${header.interface ?? show(header.path)} has no method ${show(header.member)}`,
  );
}
