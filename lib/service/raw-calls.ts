import { show } from '../base/show.js';
import { afterTurn } from '../base/timers.js';
import type { Payload } from '../calls/call.js';
import { errorReply, expectsReply, methodReturn } from '../calls/replies.js';
import { standardError } from '../calls/standard-errors.js';
import type { Handle } from '../connection/handle.js';
import { DBusError, MarshalError } from '../errors.js';
import type { Source, Stream } from '../streams/stream.js';
import type { MessageInit } from '../wire/message.js';
import type { IncomingCall } from './dispatch/incoming-call.js';
import { HandlerContext } from './dispatch/call-context.js';
import { dispatcherOf } from './service.js';
import { PathPattern } from './objects/path-pattern.js';
import type { CallContext } from './service-types.js';

/** A method call from `bus.calls`, which your code answers once, with `reply` or `fail`. */
export interface RawCall extends CallContext {
  /** Sends a successful reply. If the reply cannot be sent, it throws `MarshalError` and the call stays unanswered. */
  reply<S extends string = ''>(payload?: Payload<S>): void;
  /** Sends an error reply. */
  fail(error: DBusError): void;
  /** Drops the call without a reply. The call then no longer counts towards any limit on unanswered calls. */
  dismiss(): void;
  /** Resolves with the names of the exported objects directly below the call's path, for answering `Introspect`. */
  children(): Promise<string[]>;
}

/** The calls to a path or pattern. It has one subscriber at a time, and what that leaves unanswered gets an error. */
export function rawCalls(handle: Handle, path: string): Stream<RawCall> {
  const pattern = new PathPattern(path);
  const source: Source<RawCall> = (sink) => {
    const { tree } = dispatcherOf(handle.connection);
    const unanswered = new Set<IncomingCall>();
    const take = (answer: IncomingCall): void => {
      answer.admitTo(handle);
      const context = new HandlerContext(answer, { handle, pattern }, answer.take());
      let isAnswered = false;
      const send = (reply?: MessageInit): void => {
        if (isAnswered) throw new MarshalError(`the call to ${answer.member} has been answered already`);
        if (unanswered.has(answer)) {
          if (reply === undefined) answer.dismiss();
          else answer.send(reply);
        }
        unanswered.delete(answer);
        isAnswered = true;
      };
      const reply = ({ signature = '', body = [] }: Payload<string> = {}): void =>
        send(methodReturn(answer.header, signature, body));
      const fail = (error: DBusError): void => {
        if (!(error instanceof DBusError)) throw new MarshalError(`expected a DBusError, got ${show(error)}`);
        send(errorReply(answer.header, error));
      };
      if (expectsReply(answer.header)) {
        answer.wait();
        unanswered.add(answer);
      } else {
        answer.send(methodReturn(answer.header, '', []));
      }
      sink.next(
        Object.assign(context, {
          reply,
          fail,
          dismiss: () => send(),
          children: () => tree.childrenOf(answer.path),
        }) as RawCall,
      );
    };
    const remove = tree.addRaw(pattern, take);
    sink.add(() => {
      remove();
      // Later, so that the code which took the last call can still answer it.
      afterTurn(() => {
        for (const answer of unanswered)
          answer.fail(standardError('Failed', 'the service no longer takes these calls'));
        unanswered.clear();
      });
    });
    sink.ready();
  };
  return handle.stream(source, { describe: () => ({ calls: path }) });
}
