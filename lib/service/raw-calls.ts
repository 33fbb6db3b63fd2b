import { Lifetime } from '../base/lifetime.js';
import { show } from '../base/show.js';
import { afterTurn } from '../base/timers.js';
import type { Payload } from '../calls/call.js';
import { errorReply, expectsReply, methodReturn } from '../calls/replies.js';
import { standardError } from '../base/standard-errors.js';
import type { Handle } from '../connection/handle.js';
import { DBusError, MarshalError } from '../errors.js';
import type { Source, Stream } from '../streams/stream.js';
import type { MessageInit } from '../wire/message.js';
import { HandlerContext } from './dispatch/call-context.js';
import type { IncomingCall } from './dispatch/incoming-call.js';
import { ErrorReporter } from './objects/error-reporter.js';
import { PathPattern } from './objects/path-pattern.js';
import type { CallContext } from './service-types.js';
import { Service } from './service.js';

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

/** Implements `bus.calls`. A pattern has one subscriber at a time. The calls that it leaves unanswered get `Failed`. */
export function rawCalls(handle: Handle, path: string): Stream<RawCall> {
  const pattern = new PathPattern(path);
  const source: Source<RawCall> = (sink) => {
    const { tree } = Service.of(handle.connection);
    const target = { handle, pattern, interfaceName: undefined, lifetime: new Lifetime(), errors: new ErrorReporter() };
    const unanswered = new Set<IncomingCall>();
    const removeFromTree = tree.addRawHandler(pattern, (call) => {
      call.assignTo(target);
      call.checkAdmission();
      const context = new HandlerContext(call, target, call.readMessage());
      call.runWhenAllowed(() => {
        const children = (): Promise<string[]> => tree.childrenOf(call.path);
        sink.next(Object.assign(context, replyFunctions(call, unanswered), { children }));
      });
    });
    sink.add(() => {
      removeFromTree();
      target.lifetime.end();
      // A turn later, so that the code which took the last call can still answer it.
      afterTurn(() => {
        for (const call of unanswered) {
          // If we have disconnected, the bus has already told the caller.
          if (call.socketState.lifetime.hasEnded) call.dismiss();
          else call.fail(standardError('Failed', 'the service no longer takes these calls'));
        }
        unanswered.clear();
      });
    });
    sink.ready();
  };
  return handle.stream(source, { describe: () => ({ calls: path }) });
}

/** Returns the functions that answer a call. A call that expects a reply is in `unanswered` until one is used. */
function replyFunctions(
  call: IncomingCall,
  unanswered: Set<IncomingCall>,
): Pick<RawCall, 'reply' | 'fail' | 'dismiss'> {
  const { header } = call;
  if (expectsReply(header)) {
    call.countAsOpen();
    unanswered.add(call);
  } else {
    call.dismiss();
  }
  let isAnswered = false;
  const answer = (reply?: MessageInit): void => {
    if (isAnswered) throw new MarshalError(`the call to ${header.member ?? ''} has been answered already`);
    if (unanswered.has(call)) {
      if (reply === undefined) call.dismiss();
      else call.reply(reply);
    }
    unanswered.delete(call);
    isAnswered = true;
  };
  return {
    reply: ({ signature = '', body = [] }: Payload<string> = {}) => answer(methodReturn(header, signature, body)),
    fail(error) {
      if (!(error instanceof DBusError)) throw new MarshalError(`expected a DBusError, got ${show(error)}`);
      answer(errorReply(header, error));
    },
    dismiss: () => answer(),
  } as Pick<RawCall, 'reply' | 'fail' | 'dismiss'>;
}
