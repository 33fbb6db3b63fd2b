import { all, andThen, isPromise, type MaybePromise } from '../../base/maybe-promise.js';
import { methodReturn } from '../../calls/replies.js';
import type { ObjectChange } from '../changes/change-recorder.js';
import type { PropertyRead } from '../objects/property-read.js';
import type { IncomingCall } from './incoming-call.js';

/** Describes a reply that has the values of properties: that of `Get`, `GetAll` or `GetManagedObjects`. */
interface StateReply {
  readonly signature: string;
  /** Makes the reply's one value from the finished reads. It may throw to fail the call. */
  toValue(reads: readonly PropertyRead[]): unknown;
  /** Whether the announcer's queue has older state, which must not arrive after the reply. */
  isOlderStateQueued(): boolean;
  /** Whether a change that happens during the reads may leave the reply out of date. */
  isAffectedBy(change: ObjectChange): boolean;
}

/** Resolves with the reads once all their getters have settled. It makes no promise if no getter is async. */
export function whenFinished(reads: readonly PropertyRead[]): MaybePromise<readonly PropertyRead[]> {
  return andThen(all(reads.map(({ finished }) => finished)), () => reads);
}

/** Replies so that a client that applies the reply and the signals in their order ends up with the newest state. */
export function replyWithState(
  call: IncomingCall,
  finishedReads: MaybePromise<readonly PropertyRead[]>,
  reply: StateReply,
): void {
  const { announcer, recorder } = call.context;
  const stopRecording = isPromise(finishedReads) ? recorder.start((change) => reply.isAffectedBy(change)) : () => [];
  call.onAnswered(stopRecording);
  call.whenResolved(finishedReads, (reads) => {
    const changesMeanwhile = stopRecording();
    try {
      for (const read of reads) read.takeCurrentValues();
      call.reply(methodReturn(call.header, reply.signature, [reply.toValue(reads)]), reply.isOlderStateQueued());
    } finally {
      for (const read of reads) read.release();
    }
    if (changesMeanwhile.length === 0) return;
    for (const { repeat } of changesMeanwhile) repeat();
    announcer.flush();
  });
}
