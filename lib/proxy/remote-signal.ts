import { ArgumentList } from '../schema/argument-list.js';
import { type SignalDefinition, signatureOfArguments } from '../schema/definition.js';
import type { Introspection } from '../schema/introspection.js';
import { overloadsOf } from '../schema/overloads.js';
import { parseIntrospection } from '../schema/parse-introspection.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import { closeUnreadFds } from '../transport/unix-fd.js';
import type { Message } from '../wire/message.js';
import { classifyReadError } from './mirror/read-failure.js';
import { type Remote, ruleFrom, standardCall, streamFrom, wrongSignature } from './remote.js';
import { publishSkipped } from './warnings.js';

interface SignalName {
  readonly interface: string;
  readonly member: string;
}

/** Whether the service has a certain overload of a signal. */
type Presence = 'present' | 'absent' | 'unknown';

const signaturesOf = (signal: SignalDefinition | undefined): string[] =>
  signal === undefined ? [] : overloadsOf(signal).map(({ args }) => signatureOfArguments(args));

/** Introspects the object, to learn whether the signal is overloaded and `signature` is one of its overloads. */
function findOverload(remote: Remote, name: SignalName, signature: string, done: (presence: Presence) => void): void {
  const search = ({ interfaces }: Introspection): void => {
    const signal = interfaces.find((each) => each.name === name.interface)?.signals[name.member];
    done(signaturesOf(signal).includes(signature) ? 'present' : 'absent');
  };
  const resolve = ({ body }: Message): void => {
    const xml = body[0] as string;
    // Most services overload nothing. A name that occurs only once shows that without loading the XML parser.
    if (xml.split(name.member).length <= 2) done('absent');
    else parseIntrospection(xml).then(search, () => done('absent'));
  };
  const reject = (error: unknown): void =>
    done(['unanswered', 'busy'].includes(classifyReadError(error)) ? 'unknown' : 'absent');
  const options = { timeout: remote.options.timeout, autoStart: false };
  remote.handle.request(standardCall(remote, Introspectable, 'Introspect'), options, { resolve, reject });
}

/**
 * The stream of one overload of a signal. It skips the other `declared` signatures. An undeclared signature is either
 * a further overload or a sign that the definition is wrong, so the stream errors unless the service has our overload.
 */
function overloadStream(
  remote: Remote,
  name: SignalName,
  overload: SignalDefinition,
  declared: readonly string[],
): Stream<unknown> {
  const { handle, path } = remote;
  const args = ArgumentList.of(overload.args);
  return streamFrom(remote, { signal: `${name.interface}.${name.member}` }, (sink) => {
    let ourOverload: Presence | 'asking' = 'unknown';
    const next = (message: Message): void => {
      if (message.signature === args.signature) {
        ourOverload = 'present';
        return sink.next(args.decodeResult(message.body));
      }
      closeUnreadFds(message);
      if (declared.includes(message.signature)) return;
      const error = wrongSignature(message, args.signature);
      publishSkipped(remote, { path, interface: name.interface, error });
      if (ourOverload !== 'unknown') return;
      ourOverload = 'asking';
      findOverload(remote, name, args.signature, (presence) => {
        if (ourOverload !== 'asking') return;
        ourOverload = presence;
        if (presence === 'absent') sink.error(error);
      });
    };
    const listener = { next, error: sink.error, ready: sink.ready, scope: handle.root };
    sink.add(handle.connection.subscriptions.add(ruleFrom(remote, { path, ...name }), listener));
  });
}

/** The stream of a signal's first overload. If the signal has several, `forms` has a stream for each. */
export function remoteSignal(remote: Remote, name: SignalName, signal: SignalDefinition): Stream<unknown> {
  const declared = signaturesOf(signal);
  const streamOf = (overload: SignalDefinition): Stream<unknown> => overloadStream(remote, name, overload, declared);
  const stream = streamOf(signal);
  return signal.overloads ? Object.assign(stream, { forms: overloadsOf(signal).map(streamOf) }) : stream;
}
