import { expect } from 'chai';

const signatureOf = (type) => type.signature ?? type;
const signatureOfAll = (args) => args.map(({ type }) => signatureOf(type)).join('');

/** A line for each member, with all that must agree between a definition and its service. */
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
 * Checks that a definition has just the members of the one of its name among `real`. `beyond` names those that the
 * specification has and this counterpart lacks, and `without` the counterpart's own additions.
 */
export function expectSameMembers(definition, real, { beyond = [], without = [] } = {}) {
  const counterpart = real.find(({ name }) => name === definition.name);
  expect(counterpart, `the counterpart of ${definition.name}`).to.exist;
  const except = (lines, names) =>
    lines.filter((line) => !names.includes(/^(?:signal |property )?([^( ]+)/.exec(line)[1]));
  expect(except(membersOf(definition), beyond), definition.name).to.eql(except(membersOf(counterpart), without));
}
