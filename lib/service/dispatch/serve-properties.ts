import { all, andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { show } from '../../base/show.js';
import { isStandardError, standardError } from '../../calls/standard-errors.js';
import { ArgumentList } from '../../schema/argument-list.js';
import type { PropertyDefinition } from '../../schema/definition.js';
import { readStrictly } from '../../schema/in-variant.js';
import type { Variants } from '../../schema/property-values.js';
import { STANDARD_INTERFACES } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { Variant } from '../../wire/values.js';
import type { Announcer } from '../changes/announcer.js';
import { type IncomingCall, decodeArguments } from './incoming-call.js';
import type { ExportedInterface, Reading } from '../objects/exported-interface.js';
import { HandlerContext } from './call-context.js';

const NO_RESULTS = ArgumentList.of([]);

type Interfaces = ReadonlyMap<string, ExportedInterface>;

/** An empty name means every interface of the object. */
function select(answer: IncomingCall, interfaces: Interfaces, interfaceName: string): ExportedInterface[] {
  if (interfaceName === '') return [...interfaces.values()];
  const exported = interfaces.get(interfaceName);
  if (exported !== undefined) return [exported];
  if (STANDARD_INTERFACES.has(interfaceName)) return [];
  throw standardError('UnknownInterface', `${show(answer.path)} has no interface ${show(interfaceName)}`);
}

function unknownProperty(answer: IncomingCall, name: string): Error {
  return standardError('UnknownProperty', `${show(answer.path)} has no property ${show(name)}`);
}

function find(
  answer: IncomingCall,
  interfaces: Interfaces,
  { body }: Message,
): [ExportedInterface, string, PropertyDefinition] {
  const [interfaceName, name] = body as [string, string];
  const exported = select(answer, interfaces, interfaceName).find(({ sources }) => sources.has(name));
  const property = exported?.definition.properties[name];
  if (exported === undefined || property === undefined) throw unknownProperty(answer, name);
  answer.admitTo(exported.handle);
  answer.attributeTo(exported, name);
  return [exported, name, property];
}

function read(
  answer: IncomingCall,
  exported: ExportedInterface,
  names: readonly string[],
  message: Message,
  omits: (error: unknown) => boolean = () => false,
): MaybePromise<Reading> {
  return exported.read(names, new HandlerContext(answer, exported, message), (error, name) => {
    if (omits(error)) return;
    answer.attributeTo(exported, name);
    throw error;
  });
}

export function getProperty(answer: IncomingCall, interfaces: Interfaces): void {
  const message = answer.take('ss');
  const [exported, name, { access }] = find(answer, interfaces, message);
  if (access === 'write') throw standardError('AccessDenied', `the property ${name} is write-only`);
  answer.giveLatest(read(answer, exported, [name], message), 'v', (reading) => {
    const values = Object.values(reading());
    if (values.length === 0) throw unknownProperty(answer, name);
    return values;
  });
}

export function getAllProperties(answer: IncomingCall, interfaces: Interfaces): void {
  const message = answer.take('s');
  const selected = select(answer, interfaces, message.body[0] as string);
  for (const exported of selected.toReversed()) {
    answer.admitTo(exported.handle);
    answer.attributeTo(exported);
  }
  const readings = selected.map((exported) =>
    read(answer, exported, exported.readable, message, (error) => isStandardError(error, 'AccessDenied')),
  );
  // Where interfaces share a name the first wins, as it does for Get.
  answer.giveLatest(all(readings), 'a{sv}', (each) => [
    each.reduceRight<Variants>((merged, reading) => ({ ...merged, ...reading() }), {}),
  ]);
}

export function setProperty(answer: IncomingCall, interfaces: Interfaces, announcer: Announcer): void {
  const message = answer.take('ssv');
  const [exported, name, { access, type }] = find(answer, interfaces, message);
  if (access === 'read') throw standardError('PropertyReadOnly', `the property ${name} is read-only`);
  const value = decodeArguments(() => readStrictly(name, type, message.body[2] as Variant));
  const source = exported.sources.get(name);
  const announce = (): void => {
    // A subject or an accessor knows best whether its value has changed.
    if (source?.changes === undefined || source.current === undefined) announcer.changed(exported, answer.path, name);
  };
  answer.inTurn(exported, () =>
    answer.give(andThen(source?.set?.(value, new HandlerContext(answer, exported, message)), announce), NO_RESULTS),
  );
}
