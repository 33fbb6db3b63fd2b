// Reads the API documents in BlueZ's source, to check our definitions and our mock against them.
import { BLUEZ_SOURCE, run } from './programs.js';

const FILES = ['adapter', 'device', 'gatt', 'agent', 'advertising', 'battery'];

/** The signature for each type name in the documents. They do not say what is in a `dict`, so its braces are empty. */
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

function parseInterface(section) {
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

/** Turns `a{sv}` and the like into `a{}`, so that a signature can be compared with a documented one. */
export const withoutDictContents = (text) => text.replace(/a\{\w+\}/g, 'a{}');

let documented;

/** The documented interfaces by name, read once. Each has `properties`, and `members` as `membersOf` lists them. */
export function documentedInterfaces() {
  const paths = FILES.map((file) => `bluez-source/doc/${file}-api.txt`);
  documented ??= run('tar', ['-xjOf', BLUEZ_SOURCE, '--occurrence=1', ...paths]).then((text) =>
    Object.fromEntries(
      text
        .split(/^Interface\t/m)
        .slice(1)
        .map(parseInterface),
    ),
  );
  return documented;
}
