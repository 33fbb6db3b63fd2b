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
import { type Answer, decodeArguments } from './incoming-call.js';
import type { Binding, Reading } from '../objects/exported-interface.js';
import { Context } from './call-context.js';

const NO_RESULTS = ArgumentList.of([]);

type Bindings = ReadonlyMap<string, Binding>;

/** An empty name means every interface of the object. */
function select(answer: Answer, bindings: Bindings, interfaceName: string): Binding[] {
  if (interfaceName === '') return [...bindings.values()];
  const binding = bindings.get(interfaceName);
  if (binding !== undefined) return [binding];
  if (STANDARD_INTERFACES.has(interfaceName)) return [];
  throw standardError('UnknownInterface', `${show(answer.path)} has no interface ${show(interfaceName)}`);
}

function unknownProperty(answer: Answer, name: string): Error {
  return standardError('UnknownProperty', `${show(answer.path)} has no property ${show(name)}`);
}

function find(answer: Answer, bindings: Bindings, { body }: Message): [Binding, string, PropertyDefinition] {
  const [interfaceName, name] = body as [string, string];
  const binding = select(answer, bindings, interfaceName).find(({ sources }) => sources.has(name));
  const property = binding?.definition.properties[name];
  if (binding === undefined || property === undefined) throw unknownProperty(answer, name);
  answer.admitTo(binding.handle);
  answer.attributeTo(binding, name);
  return [binding, name, property];
}

function read(
  answer: Answer,
  binding: Binding,
  names: readonly string[],
  message: Message,
  omits: (error: unknown) => boolean = () => false,
): MaybePromise<Reading> {
  return binding.read(names, new Context(answer, binding, message), (error, name) => {
    if (omits(error)) return;
    answer.attributeTo(binding, name);
    throw error;
  });
}

export function getProperty(answer: Answer, bindings: Bindings): void {
  const message = answer.take('ss');
  const [binding, name, { access }] = find(answer, bindings, message);
  if (access === 'write') throw standardError('AccessDenied', `the property ${name} is write-only`);
  answer.giveLatest(read(answer, binding, [name], message), 'v', (reading) => {
    const values = Object.values(reading());
    if (values.length === 0) throw unknownProperty(answer, name);
    return values;
  });
}

export function getAllProperties(answer: Answer, bindings: Bindings): void {
  const message = answer.take('s');
  const selected = select(answer, bindings, message.body[0] as string);
  for (const binding of selected.toReversed()) {
    answer.admitTo(binding.handle);
    answer.attributeTo(binding);
  }
  const readings = selected.map((binding) =>
    read(answer, binding, binding.readable, message, (error) => isStandardError(error, 'AccessDenied')),
  );
  // Where interfaces share a name the first wins, as it does for Get.
  answer.giveLatest(all(readings), 'a{sv}', (each) => [
    each.reduceRight<Variants>((merged, reading) => ({ ...merged, ...reading() }), {}),
  ]);
}

export function setProperty(answer: Answer, bindings: Bindings, announcer: Announcer): void {
  const message = answer.take('ssv');
  const [binding, name, { access, type }] = find(answer, bindings, message);
  if (access === 'read') throw standardError('PropertyReadOnly', `the property ${name} is read-only`);
  const value = decodeArguments(() => readStrictly(name, type, message.body[2] as Variant));
  const source = binding.sources.get(name);
  const announce = (): void => {
    // A subject or an accessor knows best whether its value has changed.
    if (source?.changes === undefined || source.peek === undefined) announcer.changed(binding, answer.path, name);
  };
  answer.inTurn(binding, () =>
    answer.give(andThen(source?.set?.(value, new Context(answer, binding, message)), announce), NO_RESULTS),
  );
}
