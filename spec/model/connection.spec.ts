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
import { COMMANDS, dropView, settle, unsubscribe } from './commands.js';
import { plant, RUNS } from './harness.js';
import { Model } from './model.js';
import { World } from './real-system.js';

const options = fc.record({
  widenAfter: fc.constantFrom(2, 32, 400),
  maxPendingCalls: fc.constantFrom(3, 128),
  unixFds: fc.boolean(),
});

/** The library's timers that are set from now on and still due, also those that do not keep the process alive. */
function trackTimers() {
  const set = new Set();
  const init = (_id, type, _trigger, timer) =>
    type === 'Timeout' && new Error().stack.includes('new Timer') && set.add(timer);
  const hook = createHook({ init }).enable();
  afterTest(() => hook.disable());
  return {
    clear: () => set.clear(),
    get size() {
      return [...set].filter((timer) => !timer._destroyed).length;
    },
  };
}

/** `patience` is how many milliseconds it takes to be sure that something will never happen. */
async function startProperty(patience) {
  const daemon = await startDaemon({ limits: SYSTEM_LIMITS });
  const rig = { daemon, relay: await startRelay(daemon.socket), timers: trackTimers(), patience };
  return fc.asyncProperty(
    options,
    fc.commands(COMMANDS, { maxCommands: 60, size: 'max' }),
    async (chosen, commands) => {
      const [model, world] = [new Model(), new World(rig, chosen)];
      rig.timers.clear();
      try {
        await world.start();
        await fc.asyncModelRun(() => ({ model, real: world }), commands);
        await settle(model, world);
        for (const subscription of model.subscriptions) unsubscribe(model, subscription);
        for (const view of world.views) dropView(world, view);
        await world.checkEmpty();
      } finally {
        await world.stop();
      }
    },
  );
}

const nothing = () => () => {};

const FAULTS = {
  'a signal that is delivered twice': [
    /repeated/,
    () =>
      plant(
        NameOwners,
        'namesOf',
        (real) =>
          function (sender) {
            return new Set([sender, ...(real.call(this, sender) ?? [])]);
          },
      ),
  ],
  'a name that is credited to any sender': [
    /not its own/,
    () => plant(NameOwners, 'namesOf', () => () => new Set(['org.example.N0', 'org.example.N1'])),
  ],
  'a subscription that is ready without a bus': [
    /missed/,
    () =>
      plant(
        Subscriptions,
        'add',
        (real) =>
          function (rule, listener) {
            inMicrotask(() => listener.ready());
            return real.call(this, rule, listener);
          },
      ),
  ],
  'a rule that is never removed': [/rules left|LimitsExceeded/, () => plant(AddedRules, 'remove', nothing)],
  'a slot that is never freed': [/every call|Level|watch|managedObjects/, () => plant(CallSlots, 'free', nothing)],
  'a name that is left to our dead socket': [/our name is back/, () => plant(OwnNames, 'noteLoss', nothing)],
  'a timer that is left': [/timers left/, () => plant(Deadlines, 'stop', nothing)],
  'a descriptor that is left': [/no descriptor/, () => plant(OwnedFd, 'close', nothing)],
};

describe('fuzzing a connection against a model', function () {
  this.timeout(0);

  it('finds no fault in any mix of subscriptions, watches, calls, exports, cuts, restarts and closes', async () => {
    await fc.assert(await startProperty(10_000), { numRuns: RUNS });
  });
});

describe('the model of a connection', function () {
  this.timeout(120_000);

  for (const [fault, [complaint, plantIt]] of Object.entries(FAULTS)) {
    it(`catches ${fault}`, async () => {
      const property = await startProperty(1000);
      plantIt();
      const { errorInstance } = await fc.check(property, { seed: 1, numRuns: 40, endOnFailure: true });
      expect(errorInstance?.message).to.match(complaint);
    });
  }
});
