// Reads BlueZ's API documents, to check our definitions and our mock against them.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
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
  'array{object, dict}': 'a{oa{}}',
};

function signatureOf(type) {
  if (type in SIGNATURES) return SIGNATURES[type];
  const element = /^array\{(.+)\}$/.exec(type)?.[1];
  if (element === undefined) throw new Error(`the documents have the unknown type ${type}`);
  return `a${signatureOf(element)}`;
}

const signatureOfAll = (list) =>
  list
    .split(',')
    .map((each) => signatureOf(each.trim().split(/\s/)[0] || 'void'))
    .join('');

/** Parses the declarations in `text`, which each start a line with two tabs. */
function parseMembers(text) {
  const methods = [...text.matchAll(/^\t\t(?:([a-z][\w{}, ]*) )?([A-Z]\w+)\(([^)]*)\)/gm)].map(
    ([, out = '', member, args]) => `${member}(${signatureOfAll(args)}) ${signatureOfAll(out)}`,
  );
  const properties = [...text.matchAll(/^\t\t([a-z][\w{}]*|array\{[\w, ]+\}) ([A-Z]\w+)( \[.*)?$/gm)].map(
    ([, type, member, notes = '']) => ({
      member,
      signature: signatureOf(type),
      access: /read-?write/.test(notes) ? 'readwrite' : 'read',
      optional: /optional|experimental/i.test(notes),
    }),
  );
  const lines = properties.map(({ member, signature, access }) => `property ${member} ${signature} ${access}`);
  return { properties, members: [...methods, ...lines].sort() };
}

function parseInterface(section) {
  const [name] = section.split(/\s/, 1);
  return [name, parseMembers(section.replace(/^(Methods|Properties)\t+/gm, '\t\t'))];
}

/** Reads one interface from its manual page, which newer versions of BlueZ have in place of the text documents. */
export function readManualPage(file) {
  const page = gunzipSync(readFileSync(file)).toString();
  return parseMembers(page.replaceAll('\\-', '-').replace(/^\.SS /gm, '\t\t'));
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
