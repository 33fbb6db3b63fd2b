import { expect } from 'chai';

const signatureOf = (type) => type.signature ?? type;
const signatureOfAll = (args) => args.map(({ type }) => signatureOf(type)).join('');

/** One sorted line for each member of an interface, such as `Add(ii) i` or `property Level u read`. */
export function membersOf({ methods, signals, properties }) {
  return [
    ...Object.entries(methods).map(
      ([name, method]) => `${name}(${signatureOfAll(method.in)}) ${signatureOfAll(method.out)}`,
    ),
    ...Object.entries(signals).map(([name, { args }]) => `signal ${name}(${signatureOfAll(args)})`),
    ...Object.entries(properties).map(([name, { type, access }]) => `property ${name} ${signatureOf(type)} ${access}`),
  ].sort();
}

/** The name in a line of `membersOf`. */
export const memberName = (line) => /^(?:signal |property )?([^( ]+)/.exec(line)[1];

/** The definitions that a client's module exports. */
export const definitionsIn = (module) => Object.values(module).filter((each) => each?.methods && each.properties);

/**
 * Checks that a definition has exactly the members of the interface of the same name in `real`. `onlyOurs` lists the
 * members that only the definition may have, and `onlyTheirs` the members that only the real interface may have.
 */
export function expectSameMembers(definition, real, { onlyOurs = [], onlyTheirs = [] } = {}) {
  const counterpart = real.find(({ name }) => name === definition.name);
  expect(counterpart, `the counterpart of ${definition.name}`).to.exist;
  const except = (lines, names) => lines.filter((line) => !names.includes(memberName(line)));
  expect(except(membersOf(definition), onlyOurs), definition.name).to.eql(except(membersOf(counterpart), onlyTheirs));
}

/**
 * Like `expectSameMembers`, for Debian 12's version of a service. That version may lack optional properties, and the
 * methods and signals in `newer`. `clients/debian-13.spec.ts` checks that Debian 13 has them.
 */
export function expectDebian12Members(definition, real, newer = []) {
  const theirs = real.find(({ name }) => name === definition.name)?.properties ?? {};
  const absent = Object.entries(definition.properties).filter(([name, { optional }]) => optional && !(name in theirs));
  expectSameMembers(definition, real, { onlyOurs: [...newer, ...absent.map(([name]) => name)] });
}

/** Checks that the real properties have our `emits`. For a property in `differences`, ours must be the value there. */
export function expectSameEmits(definition, real, differences = {}) {
  const { properties } = real.find(({ name }) => name === definition.name);
  for (const [name, { emits }] of Object.entries(properties))
    expect(definition.properties[name].emits, `emits of ${definition.name}.${name}`).to.equal(
      differences[name] ?? emits,
    );
}
