import { ArgumentList } from '../schema/argument-list.js';
import { type SignalDefinition, signatureOfArguments } from '../schema/definition.js';
import { overloadsOf } from '../schema/overloads.js';
import { parseIntrospection } from '../schema/parse-introspection.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import { closeUntakenFds } from '../transport/unix-fd.js';
import type { Message } from '../wire/message.js';
import { classifyReadError } from './mirror/read-failure.js';
import { publishSkipped } from './warnings.js';
import { type Remote, ruleFrom, standardCall, streamFrom, wrongSignature } from './remote.js';

interface SignalName {
  readonly interface: string;
  readonly member: string;
}

const signaturesOf = (signal: SignalDefinition | undefined): string[] =>
  signal === undefined ? [] : overloadsOf(signal).map(({ args }) => signatureOfArguments(args));

/** Asks a service whether it overloads a signal, with `signature` as one form. The answer is `undefined` if none came. */
function askForForm(remote: Remote, name: SignalName, signature: string, answer: (hasIt?: boolean) => void): void {
  const resolve = ({ body }: Message): void => {
    const xml = body[0] as string;
    // Most services overload nothing, which shows without loading a parser.
    if (xml.split(name.member).length <= 2) return answer(false);
    parseIntrospection(xml).then(
      ({ interfaces }) =>
        answer(
          signaturesOf(interfaces.find((each) => each.name === name.interface)?.signals[name.member]).includes(
            signature,
          ),
        ),
      () => answer(false),
    );
  };
  const reject = (error: unknown): void =>
    answer(['lost', 'busy'].includes(classifyReadError(error)) ? undefined : false);
  const options = { timeout: remote.options.timeout, autoStart: false };
  remote.handle.request(standardCall(remote, Introspectable, 'Introspect'), options, { resolve, reject });
}

/** The signals of one form. Those of another are passed over, unless the service shows that it has no such form as ours. */
function formStream(
  remote: Remote,
  name: SignalName,
  form: SignalDefinition,
  declared: readonly string[],
): Stream<unknown> {
  const { handle, path } = remote;
  const args = ArgumentList.of(form.args);
  return streamFrom(remote, (sink) => {
    let ourForm: 'unproven' | 'asked' | 'proven' = 'unproven';
    const next = (message: Message): void => {
      if (message.signature === args.signature) {
        ourForm = 'proven';
        return sink.next(args.pack(message.body));
      }
      closeUntakenFds(message);
      if (declared.includes(message.signature)) return;
      const error = wrongSignature(message, args.signature);
      publishSkipped(remote, { path, interface: name.interface, error });
      if (ourForm !== 'unproven') return;
      ourForm = 'asked';
      askForForm(remote, name, args.signature, (hasIt) => {
        if (ourForm !== 'asked') return;
        if (hasIt === false) sink.error(error);
        else ourForm = hasIt ? 'proven' : 'unproven';
      });
    };
    const listener = { next, error: sink.error, ready: sink.ready, scope: handle.root };
    sink.add(handle.connection.subscriptions.add(ruleFrom(remote, { path, ...name }), listener));
  });
}

/** The stream of a signal's first form. If it has several, `forms` has a stream for each. */
export function remoteSignal(remote: Remote, name: SignalName, signal: SignalDefinition): Stream<unknown> {
  const streamOf = (form: SignalDefinition): Stream<unknown> => formStream(remote, name, form, signaturesOf(signal));
  return signal.overloads
    ? Object.assign(streamOf(signal), { forms: overloadsOf(signal).map(streamOf) })
    : streamOf(signal);
}
