import type { Header, Message } from '../wire/message.js';
import { argumentType } from './arguments.js';
import { ARGUMENT_KEY } from './rule-text.js';

/** A message to route. `message` is only read for a condition on an argument, so its body may be decoded late. */
export interface Routable {
  readonly header: Header;
  readonly message: Message;
}

/** One search of an index. */
export interface Search<N> {
  readonly subject: Routable;
  /** The well-known names that count as the sender. */
  readonly senderNames: ReadonlySet<string> | undefined;
  /** Goes on from a child whose condition the message meets. `undefined` is passed over. */
  enter(child: N | undefined): void;
}

/** The rules that have one key, such as `member`, by their value for it. */
export interface Branch<N> {
  readonly children: { readonly size: number; get(value: string): N | undefined } & Iterable<[string, N]>;
  /** No value is longer, which bounds the work that a peer's long path or argument can cause. */
  readonly longest: number;
}

/** Enters each child of a branch whose value the message satisfies. */
export type Probe = <N>(branch: Branch<N>, search: Search<N>) => void;

function equalTo(read: (subject: Routable) => string | undefined): Probe {
  return ({ children }, search) => {
    const value = read(search.subject);
    if (value !== undefined) search.enter(children.get(value));
  };
}

/** Enters `text` and each prefix that stops at a `separator`, which the prefix includes if `keep` is 1. */
function enterPrefixes<N>(branch: Branch<N>, search: Search<N>, text: string, separator: string, keep: 0 | 1): void {
  const { children, longest } = branch;
  if (text.length <= longest) search.enter(children.get(text));
  const last = Math.min(longest, text.length - 1) - keep;
  for (let at = text.indexOf(separator); at !== -1 && at <= last; at = text.indexOf(separator, at + 1)) {
    search.enter(children.get(text.slice(0, at + keep)));
  }
}

function stringArgument(subject: Routable, index: number, orPath: boolean): string | undefined {
  const type = argumentType(subject.header.signature, index);
  const argument = type === 's' || (orPath && type === 'o') ? subject.message.body[index] : undefined;
  return typeof argument === 'string' ? argument : undefined;
}

const sender: Probe = ({ children }, search) => {
  const { senderNames, subject } = search;
  if (subject.header.sender !== undefined) search.enter(children.get(subject.header.sender));
  if (senderNames === undefined) return;
  if (senderNames.size <= children.size) {
    for (const name of senderNames) search.enter(children.get(name));
  } else {
    for (const [name, child] of children) if (senderNames.has(name)) search.enter(child);
  }
};

const pathNamespace: Probe = (branch, search) => {
  const { path } = search.subject.header;
  if (path === undefined) return;
  if (path !== '/') search.enter(branch.children.get('/'));
  enterPrefixes(branch, search, path, '/', 0);
};

const arg0Namespace: Probe = (branch, search) => {
  const name = stringArgument(search.subject, 0, false);
  if (name !== undefined) enterPrefixes(branch, search, name, '.', 0);
};

function argumentPath(index: number): Probe {
  return (branch, search) => {
    const path = stringArgument(search.subject, index, true);
    if (path === undefined) return;
    enterPrefixes(branch, search, path, '/', 1);
    // A directory also matches every value below it. This is the one case that looks at each child.
    if (!path.endsWith('/')) return;
    for (const [value, child] of branch.children) if (value !== path && value.startsWith(path)) search.enter(child);
  };
}

const PROBES = new Map<string, Probe>([
  ['type', equalTo(({ header }) => header.type)],
  ['interface', equalTo(({ header }) => header.interface)],
  ['member', equalTo(({ header }) => header.member)],
  ['destination', equalTo(({ header }) => header.destination)],
  ['path', equalTo(({ header }) => header.path)],
  ['sender', sender],
  ['path_namespace', pathNamespace],
  ['arg0namespace', arg0Namespace],
]);

/** The probe for a key of a valid rule's text. */
export function probeFor(key: string): Probe {
  let probe = PROBES.get(key);
  if (probe === undefined) {
    const [, digits, isPath] = ARGUMENT_KEY.exec(key) ?? [];
    const index = Number(digits);
    probe = isPath === undefined ? equalTo((subject) => stringArgument(subject, index, false)) : argumentPath(index);
    PROBES.set(key, probe);
  }
  return probe;
}
