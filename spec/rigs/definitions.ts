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

/** The definitions that a client's module exports. */
export const definitionsIn = (module) => Object.values(module).filter((each) => each?.methods && each.properties);

/**
 * Checks that a definition has exactly the members of the interface of the same name in `real`. `onlyOurs` lists the
 * members that only the definition may have, and `onlyTheirs` the members that only the real interface may have.
 */
export function expectSameMembers(definition, real, { onlyOurs = [], onlyTheirs = [] } = {}) {
  const counterpart = real.find(({ name }) => name === definition.name);
  expect(counterpart, `the counterpart of ${definition.name}`).to.exist;
  const except = (lines, names) =>
    lines.filter((line) => !names.includes(/^(?:signal |property )?([^( ]+)/.exec(line)[1]));
  expect(except(membersOf(definition), onlyOurs), definition.name).to.eql(except(membersOf(counterpart), onlyTheirs));
}
