import type { TombstoneMap } from '../base/tombstone-map.js';
import type { Header, Message } from '../wire/message.js';
import { argumentType } from './arguments.js';
import { ARGUMENT_KEY } from './rule-text.js';

/** A message to route. `message` is read only for a condition on an argument, so the body can be decoded lazily. */
export interface Routable {
  readonly header: Header;
  readonly message: Message;
}

/** One search of a `RuleIndex`, whose nodes have the type `N`. */
export interface Search<N> {
  readonly subject: Routable;
  /** The well-known names that the message's sender owns. */
  readonly senderNames: ReadonlySet<string> | undefined;
  /** Continues the search at a child whose condition the message meets. `undefined` is skipped. */
  enter(child: N | undefined): void;
}

/** The children of a node for one key, such as `member`, by their value for that key. */
export interface Branch<N extends object> {
  readonly key: string;
  readonly probe: Probe;
  readonly children: TombstoneMap<N>;
  /** No value is longer than this, which bounds the work that a peer's long path or argument can cause. */
  longest: number;
}

/** Enters each child of a branch whose value the message satisfies. */
export type Probe = <N extends object>(branch: Branch<N>, search: Search<N>) => void;

function equalTo(read: (subject: Routable) => string | undefined): Probe {
  return ({ children }, search) => {
    const value = read(search.subject);
    if (value !== undefined) search.enter(children.get(value));
  };
}

/** Enters `text`, and each prefix that ends at a separator: `/a` for `/a/b`, or `/a/` with `keepsSeparator`. */
function enterPrefixes<N extends object>(
  { children, longest }: Branch<N>,
  search: Search<N>,
  text: string,
  separator: string,
  keepsSeparator = false,
): void {
  if (text.length <= longest) search.enter(children.get(text));
  for (let at = text.indexOf(separator); at !== -1; at = text.indexOf(separator, at + 1)) {
    const length = keepsSeparator ? at + 1 : at;
    if (length > longest || length === text.length) return;
    search.enter(children.get(text.slice(0, length)));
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
  enterPrefixes(branch, search, path, '/');
};

const arg0Namespace: Probe = (branch, search) => {
  const name = stringArgument(search.subject, 0, false);
  if (name !== undefined) enterPrefixes(branch, search, name, '.');
};

function argumentPath(index: number): Probe {
  return (branch, search) => {
    const path = stringArgument(search.subject, index, true);
    if (path === undefined) return;
    enterPrefixes(branch, search, path, '/', true);
    // A path that ends in `/` also matches every value below it. Only this case has to look at every child.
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
