import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import fc from 'fast-check';
import { inMicrotask } from '../../lib/base/timers.js';
import { CallSlots } from '../../lib/calls/call-slots.js';
import { Deadlines } from '../../lib/calls/deadlines.js';
import { OwnNames } from '../../lib/connection/own-names.js';
import { AddedRules } from '../../lib/routing/added-rules.js';
import { NameOwners } from '../../lib/routing/name-owners.js';
import { Subscriptions } from '../../lib/routing/subscriptions.js';
import { OwnedFd } from '../../lib/transport/unix-fd.js';
import { afterTest } from '../rigs/cleanup.js';
import { startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { startRelay } from '../rigs/relay.js';
import { COMMANDS, stopWatch, unsubscribe } from './commands.js';
import { plant, RUNS } from './harness.js';
import { Model, NAMES } from './model.js';
import { RealSystem } from './real-system.js';

const anyOptions = fc.record({
  widenAfter: fc.constantFrom(2, 32, 400),
  maxPendingCalls: fc.constantFrom(3, 128),
  unixFds: fc.boolean(),
});

/**
 * Tracks the timers that the library sets from now on. `process.getActiveResourcesInfo()` would miss those that are
 * unreferenced. The stack tells the library's timers, which all come from its class `Timer`, from the test's own.
 */
function trackTimers() {
  const timers = new Set();
  const hook = createHook({
    init(_id, type, _trigger, timer) {
      if (type === 'Timeout' && new Error().stack.includes('new Timer')) timers.add(timer);
    },
  });
  hook.enable();
  afterTest(() => hook.disable());
  return {
    clear: () => timers.clear(),
    countPending: () => [...timers].filter((timer) => !timer._destroyed).length,
  };
}

/**
 * Starts a bus, and returns the fast-check property that a real connection agrees with the model after any commands.
 * A run fails if it has to wait more than `timeout` milliseconds for anything.
 */
async function agreesWithModel(timeout) {
  const daemon = await startDaemon({ limits: SYSTEM_LIMITS });
  const rig = { daemon, relay: await startRelay(daemon.socket), timers: trackTimers(), timeout };
  const anyCommands = fc.commands(COMMANDS, { maxCommands: 60, size: 'max' });
  return fc.asyncProperty(anyOptions, anyCommands, async (options, commands) => {
    const model = new Model();
    const real = new RealSystem(rig, options);
    rig.timers.clear();
    try {
      await real.start();
      await fc.asyncModelRun(() => ({ model, real }), commands);
      await real.settle(model);
      for (const subscription of model.subscriptions) unsubscribe(model, subscription);
      for (const watch of real.watches) stopWatch(real, watch);
      await real.checkEmpty();
    } finally {
      await real.stop();
    }
  });
}

const doNothing = () => () => {};

/** Bugs to put into the library, to show that the model can fail. Each has the message that it must fail with. */
const BUGS = {
  'a signal that is delivered twice': {
    message: /repeated/,
    inject: () =>
      plant(
        NameOwners,
        'namesOf',
        (original) =>
          function (sender) {
            return new Set([sender, ...(original.call(this, sender) ?? [])]);
          },
      ),
  },
  'a sender that is taken for the owner of every name': {
    message: /does not match/,
    inject: () => plant(NameOwners, 'namesOf', () => () => new Set(NAMES)),
  },
  'a subscription that is ready before its rule is on the bus': {
    message: /missed/,
    inject: () =>
      plant(
        Subscriptions,
        'add',
        (original) =>
          function (rule, listener) {
            inMicrotask(() => listener.ready());
            return original.call(this, rule, listener);
          },
      ),
  },
  'a rule that is never removed': {
    message: /rules left|LimitsExceeded/,
    inject: () => plant(AddedRules, 'remove', doNothing),
  },
  'a call slot that is never freed': {
    message: /every call|Level|watch|managedObjects/,
    inject: () => plant(CallSlots, 'free', doNothing),
  },
  'a name that stays with our lost socket': {
    message: /our name to be ours again/,
    inject: () => plant(OwnNames, 'noteLoss', doNothing),
  },
  'a timer that is never cancelled': {
    message: /timers left/,
    inject: () => plant(Deadlines, 'stop', doNothing),
  },
  'a descriptor that is never closed': {
    message: /every descriptor/,
    inject: () => plant(OwnedFd, 'close', doNothing),
  },
};

describe('fuzzing a connection against a model', function () {
  this.timeout(0);

  it('finds no bug in random subscriptions, watches, calls, exports, disconnects and restarts', async () => {
    await fc.assert(await agreesWithModel(10_000), { numRuns: RUNS });
  });
});

describe('the model of a connection', function () {
  this.timeout(120_000);

  for (const [bug, { message, inject }] of Object.entries(BUGS)) {
    it(`catches ${bug}`, async () => {
      const property = await agreesWithModel(1000);
      inject();
      const { errorInstance } = await fc.check(property, { seed: 1, numRuns: 40, endOnFailure: true });
      expect(errorInstance?.message).to.match(message);
    });
  }
});
