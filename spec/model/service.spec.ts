import { AsyncResource } from 'node:async_hooks';
import { expect } from 'chai';
import fc from 'fast-check';
import { Announcer } from '../../lib/service/changes/announcer.js';
import { ChangeRecorder } from '../../lib/service/changes/change-recorder.js';
import { AwaitedCalls } from '../../lib/service/dispatch/awaited-calls.js';
import { Backpressure } from '../../lib/service/dispatch/backpressure.js';
import { IncomingCall } from '../../lib/service/dispatch/incoming-call.js';
import { ErrorReporter } from '../../lib/service/objects/error-reporter.js';
import { startDaemon } from '../rigs/daemon.js';
import { plant, RUNS } from './harness.js';
import { checkRun } from './service/model.js';
import { ServiceRun } from './service/run.js';
import { anyProgram } from './service/steps.js';

/** A stuck getter costs a second of waiting, so each run of the property plays this many programs side by side. */
const PROGRAMS_AT_ONCE = 20;

async function agreesWithModel(timeout) {
  const { address } = await startDaemon();
  return fc.asyncProperty(fc.array(anyProgram, { maxLength: PROGRAMS_AT_ONCE, size: 'max' }), async (programs) => {
    const runs = await Promise.allSettled(programs.map((program) => new ServiceRun().run(address, program, timeout)));
    for (const { value, reason } of runs) {
      if (reason) throw reason;
      checkRun(value);
    }
  });
}

const doNothing = () => () => {};

/** Bugs to put into the library, to show that the model can fail. Each has the message that it must fail with. */
const BUGS = {
  'a signal that does not wait for the queue': {
    message: /objects at event|events that arrived/,
    inject: () => plant(Announcer, 'sendInOrder', () => (handle, message) => handle.send(message)),
  },
  'a reply that does not wait for the queue': {
    message: /a reply overtook|last state/,
    inject: () => plant(Announcer, 'afterQueued', () => (action) => action()),
  },
  'an export that closes without its last changes': {
    message: /a removal overtook|a reply overtook/,
    inject: () => plant(Announcer, 'flushChangesOf', doNothing),
  },
  'a change that is not repeated after a slow reply': {
    message: /last state/,
    inject: () => plant(ChangeRecorder, 'note', doNothing),
  },
  'a drain that waits for nothing': {
    message: /drain did not wait|answer to finished call/,
    inject: () => plant(AwaitedCalls, 'add', doNothing),
  },
  'a call with two replies': {
    message: /two answers/,
    inject: () =>
      plant(
        Backpressure,
        'reply',
        (original) =>
          function (message) {
            original.call(this, message);
            original.call(this, message);
          },
      ),
  },
  'handlers that start however much is unsent': {
    message: /unsent bytes/,
    inject: () => plant(Backpressure, 'wait', () => (_, start) => start()),
  },
  'serial handlers that run together': {
    message: /overlaps/,
    inject: () =>
      plant(
        IncomingCall,
        'runWhenAllowed',
        (original) =>
          function (handler) {
            original.call(this, handler);
          },
      ),
  },
  'a handler that runs in the async context of the call before it': {
    message: /another call's store/,
    inject: () => plant(AsyncResource, 'runInAsyncScope', () => (action) => action()),
  },
  'a refusal that nobody hears of': {
    message: /reached onError/,
    inject: () => plant(ErrorReporter, 'reportUndelivered', doNothing),
  },
};

// dbus-broker drops a second reply, so no client could see that bug.
if (process.env.TEST_BUS === 'dbus-broker') delete BUGS['a call with two replies'];

describe('fuzzing a service against a model', function () {
  this.timeout(0);

  it('finds no bug in random exports, changes, signals, calls, drains and closes', async () => {
    // Shrinking a failure can take an hour, so CI reports the first one as it is.
    const endOnFailure = process.env.CI === 'true';
    await fc.assert(await agreesWithModel(20_000), { numRuns: Math.round(RUNS / 5), endOnFailure });
  });
});

describe('the model of a service', function () {
  this.timeout(120_000);

  for (const [bug, { message, inject }] of Object.entries(BUGS)) {
    it(`catches ${bug}`, async () => {
      const property = await agreesWithModel(5000);
      inject();
      const { errorInstance } = await fc.check(property, { seed: 1, numRuns: 40, endOnFailure: true });
      expect(errorInstance?.message).to.match(message);
    });
  }
});
