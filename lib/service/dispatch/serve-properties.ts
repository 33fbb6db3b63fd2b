import { andThen } from '../../base/maybe-promise.js';
import { show } from '../../base/show.js';
import { isStandardError, standardError } from '../../base/standard-errors.js';
import { ArgumentList } from '../../schema/argument-list.js';
import type { PropertyDefinition } from '../../schema/definition.js';
import { readStrictly } from '../../schema/in-variant.js';
import type { Variants } from '../../schema/property-values.js';
import { STANDARD_INTERFACES } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { Variant } from '../../wire/values.js';
import { objectEmitter } from '../changes/object-emitter.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import { PropertyRead } from '../objects/property-read.js';
import { HandlerContext } from './call-context.js';
import { decodeArguments, type IncomingCall } from './incoming-call.js';
import { replyWithState, whenFinished } from './state-reply.js';

const NO_RESULTS = ArgumentList.of([]);

/** The interfaces of the called object, by name. */
type Interfaces = ReadonlyMap<string, ExportedInterface>;

export function getProperty(call: IncomingCall, interfaces: Interfaces): void {
  const message = call.readMessage('ss');
  const { exported, name, property } = findProperty(call, interfaces, message);
  if (property.access === 'write') throw standardError('AccessDenied', `the property ${name} is write-only`);
  readAndReply(call, message, new Map([[exported, [name]]]), {
    signature: 'v',
    isLeftOut: () => false,
    toValue(values) {
      if (!Object.hasOwn(values, name)) throw unknownProperty(call, name);
      return values[name];
    },
  });
}

export function getAllProperties(call: IncomingCall, interfaces: Interfaces): void {
  const message = call.readMessage('s');
  const selected = selectInterfaces(call, interfaces, message.body[0] as string);
  // Reversed, so that the call ends up assigned to the first interface.
  for (const exported of selected.toReversed()) {
    call.assignTo(exported);
    call.checkAdmission();
  }
  readAndReply(call, message, new Map(selected.map((exported) => [exported, exported.readableProperties])), {
    signature: 'a{sv}',
    isLeftOut: (error) => isStandardError(error, 'AccessDenied'),
    toValue: (values) => values,
  });
}

export function setProperty(call: IncomingCall, interfaces: Interfaces): void {
  const message = call.readMessage('ssv');
  const { exported, name, property } = findProperty(call, interfaces, message);
  if (property.access === 'read') throw standardError('PropertyReadOnly', `the property ${name} is read-only`);
  const value = decodeArguments(() => readStrictly(name, property.type, message.body[2] as Variant));
  const { set, changes, current } = exported.sources.get(name) ?? {};
  // A subject or an accessor announces its own changes. A decorated setter does too, but a subclass may override it, so
  // we announce as well. The two announcements merge, except with `coalesce: false`, where we skip ours.
  const announcesItself = changes !== undefined && (current !== undefined || property.coalesce === false);
  const announce = (): void => {
    if (!announcesItself) objectEmitter(call.context, exported, () => call.path).changed(name);
  };
  const context = new HandlerContext(call, exported, message);
  call.runWhenAllowed(() => call.replyWith(andThen(set?.(value, context), announce), NO_RESULTS), exported.semaphore);
}

/** An empty name selects every interface of the object. */
function selectInterfaces(call: IncomingCall, interfaces: Interfaces, interfaceName: string): ExportedInterface[] {
  if (interfaceName === '') return [...interfaces.values()];
  const exported = interfaces.get(interfaceName);
  if (exported !== undefined) return [exported];
  if (STANDARD_INTERFACES.has(interfaceName)) return [];
  throw standardError('UnknownInterface', `${show(call.path)} has no interface ${show(interfaceName)}`);
}

/** Finds the property that a `Get` or `Set` names, and assigns the call to its export. */
function findProperty(
  call: IncomingCall,
  interfaces: Interfaces,
  { body }: Message,
): { exported: ExportedInterface; name: string; property: PropertyDefinition } {
  const [interfaceName, name] = body as [string, string];
  const exported = selectInterfaces(call, interfaces, interfaceName).find(({ sources }) => sources.has(name));
  const property = exported?.definition.properties[name];
  if (exported === undefined || property === undefined) throw unknownProperty(call, name);
  call.assignTo(exported, name);
  call.checkAdmission();
  return { exported, name, property };
}

function unknownProperty(call: IncomingCall, name: string): Error {
  return standardError('UnknownProperty', `${show(call.path)} has no property ${show(name)}`);
}

/** How `Get` and `GetAll` differ. */
interface ReplyFormat {
  readonly signature: string;
  /** Whether a getter's error leaves its property out. Any other error fails the call. */
  isLeftOut(error: unknown): boolean;
  toValue(values: Variants): unknown;
}

function readAndReply(
  call: IncomingCall,
  message: Message,
  wanted: ReadonlyMap<ExportedInterface, readonly string[]>,
  format: ReplyFormat,
): void {
  const { path } = call;
  let firstFailure: { error: unknown; exported: ExportedInterface; name: string } | undefined;
  const startRead = ([exported, names]: [ExportedInterface, readonly string[]]): PropertyRead =>
    new PropertyRead(exported, names, new HandlerContext(call, exported, message), (error, name) => {
      if (!format.isLeftOut(error)) firstFailure ??= { error, exported, name };
    });
  const toValue = (reads: readonly PropertyRead[]): unknown => {
    if (firstFailure !== undefined) {
      call.assignTo(firstFailure.exported, firstFailure.name);
      throw firstFailure.error;
    }
    // If two interfaces have a property of the same name, the first wins, as it does for `Get`.
    return format.toValue(reads.reduceRight<Variants>((merged, { values }) => ({ ...merged, ...values }), {}));
  };
  call.runWhenAllowed(() =>
    replyWithState(call, whenFinished(Array.from(wanted, startRead)), {
      signature: format.signature,
      toValue,
      isOlderStateQueued: () =>
        [...wanted].some(([exported, names]) => call.context.announcer.hasQueuedValueOf(exported, path, names)),
      isAffectedBy: (change) =>
        change.path === path && (wanted.get(change.exported)?.includes(change.property ?? '') ?? false),
    }),
  );
}
