import { BLUEZ_SOURCE, run } from './programs.js';

const FILES = ['adapter', 'device', 'gatt', 'agent', 'advertising', 'battery'];

/** The documents do not say what a `dict` holds, so it is only the start of a signature. */
const SIGNATURES = {
  void: '',
  bool: 'b',
  boolean: 'b',
  byte: 'y',
  int16: 'n',
  uint16: 'q',
  uint16_t: 'q',
  uint32: 'u',
  string: 's',
  object: 'o',
  fd: 'h',
  dict: 'a{}',
};

function signatureOf(type) {
  const element = /^array\{(\w+)\}$/.exec(type)?.[1];
  const signature = SIGNATURES[element ?? type];
  if (signature === undefined) throw new Error(`the documents have the unknown type ${type}`);
  return element ? `a${signature}` : signature;
}

const signatureOfAll = (list) =>
  list
    .split(',')
    .map((each) => signatureOf(each.trim().split(/\s/)[0] || 'void'))
    .join('');

function parse(section) {
  const [name] = section.split(/\s/, 1);
  const text = section.replace(/^(Methods|Properties)\t+/gm, '\t\t');
  const methods = [...text.matchAll(/^\t\t(?:([a-z][\w{}, ]*) )?([A-Z]\w+)\(([^)]*)\)/gm)].map(
    ([, out = '', member, args]) => `${member}(${signatureOfAll(args)}) ${signatureOfAll(out)}`,
  );
  const properties = [...text.matchAll(/^\t\t([a-z][\w{}]*) ([A-Z]\w+)( \[.*)?$/gm)].map(
    ([, type, member, notes = '']) => ({
      member,
      signature: signatureOf(type),
      access: /read-?write/.test(notes) ? 'readwrite' : 'read',
      optional: /optional|experimental/i.test(notes),
    }),
  );
  const lines = properties.map(({ member, signature, access }) => `property ${member} ${signature} ${access}`);
  return [name, { properties, members: [...methods, ...lines].sort() }];
}

/** Leaves out of a signature what the documents do not say. */
export const withoutDictContents = (text) => text.replace(/a\{\w+\}/g, 'a{}');

let reading;

/** The interfaces in BlueZ's API documents, by name. `members` has lines like those of `membersOf`. */
export function documentedInterfaces() {
  const paths = FILES.map((file) => `bluez-source/doc/${file}-api.txt`);
  return (reading ??= run('tar', ['-xjOf', BLUEZ_SOURCE, '--occurrence=1', ...paths]).then((text) =>
    Object.fromEntries(
      text
        .split(/^Interface\t/m)
        .slice(1)
        .map(parse),
    ),
  ));
}
