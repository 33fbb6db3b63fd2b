import { all, andThen, type Eventual } from '../base/eventual.js';
import { show } from '../base/show.js';
import { standardError } from '../calls/standard-errors.js';
import type { PropertyDefinition } from '../schema/definition.js';
import { readStrictly } from '../schema/in-variant.js';
import type { Variants } from '../schema/property-values.js';
import { STANDARD_INTERFACES } from '../schema/standard-interfaces.js';
import type { Message } from '../wire/message.js';
import type { Variant } from '../wire/values.js';
import type { Announcer } from './announcer.js';
import { type Answer, decodeArguments } from './answer.js';
import type { Binding, Reading } from './binding.js';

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
  answer.binding = binding;
  answer.member = name;
  return [binding, name, property];
}

function read(answer: Answer, binding: Binding, names: readonly string[], message: Message): Eventual<Reading> {
  answer.binding ??= binding;
  return binding.read(names, answer.contextFor(binding, message), (error, name) => {
    answer.binding = binding;
    answer.member = name;
    throw error;
  });
}

export function getProperty(answer: Answer, bindings: Bindings): void {
  const message = answer.take('ss');
  const [binding, name, { access }] = find(answer, bindings, message);
  if (access === 'write') throw standardError('AccessDenied', `the property ${name} is write-only`);
  answer.give(read(answer, binding, [name], message), 'v', (reading) => {
    const values = Object.values(reading());
    if (values.length === 0) throw unknownProperty(answer, name);
    return values;
  });
}

export function getAllProperties(answer: Answer, bindings: Bindings): void {
  const message = answer.take('s');
  const readings = select(answer, bindings, message.body[0] as string).map((binding) =>
    read(answer, binding, binding.readable, message),
  );
  // Where interfaces share a name the first wins, as it does for Get.
  answer.give(all(readings), 'a{sv}', (each) => [
    each.reduceRight<Variants>((merged, reading) => ({ ...merged, ...reading() }), {}),
  ]);
}

export function setProperty(answer: Answer, bindings: Bindings, announcer: Announcer): void {
  const message = answer.take('ssv');
  const [binding, name, { access, type }] = find(answer, bindings, message);
  if (access === 'read') throw standardError('PropertyReadOnly', `the property ${name} is read-only`);
  const value = decodeArguments(() => readStrictly(name, type, message.body[2] as Variant));
  const source = binding.sources.get(name);
  const done = andThen(source?.set?.(value, answer.contextFor(binding, message)), () => {
    // A subject or an accessor knows best whether its value has changed.
    if (source?.changes === undefined || source.peek === undefined) announcer.changed(binding, answer.path, name);
  });
  answer.give(done, '', () => []);
}
