import { setImmediate as turn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { DBusError, defineInterface, unwrap } from '../../lib/index.js';
import { InterfaceMirror } from '../../lib/proxy/mirror/interface-mirror.js';
import { connectTo, roundTrip, startDaemon } from '../rigs/daemon.js';
import { NAME, PROPERTIES } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';
import { plant, RUNS } from './harness.js';

const PATHS = ['/o/a', '/o/b'];
const KEYS = ['A', 'B', 'C'];
const Thing = defineInterface('a.Thing', { properties: { A: 's', B: 's', C: { type: 's', optional: true } } });
const standard = (name) => new DBusError(`org.freedesktop.DBus.Error.${name}`);

/** A service that the test's steps control. It remembers every state that each object has had. */
class Service {
  objects = new Map();
  history = new Map(PATHS.map((path) => [path, []]));
  /** While it is set, every read gets this error. */
  failure;
  /** While it is set, replies are computed at once, but wait here until `catchUp`. */
  late;
  wasLate = false;
  /** By path, the properties that have changed since an invalidation. A view may be holding them for its read. */
  held = new Map();
  /** Whether a view may mix old and new values, because it had to emit a held change before its read finished. */
  mayTear = false;
  #version = 0;

  async start(address) {
    this.bus = await connectTo(address);
    for (const path of ['/', '/o/:id']) this.bus.calls(path).subscribe((call) => this.#answer(call));
    for (const path of PATHS) this.#set(path, this.#fresh(KEYS));
    await this.bus.requestName(NAME, { queue: true });
  }

  change(path, sent, invalidated, dropsC) {
    if (!this.objects.has(path)) return;
    const changed = this.#fresh(sent.filter((key) => !(dropsC && key === 'C')));
    const state = { ...this.objects.get(path), ...this.#fresh(invalidated), ...changed };
    if (dropsC) delete state.C;
    this.#set(path, state);
    const names = [...new Set([...invalidated, ...(dropsC ? ['C'] : [])])].filter((key) => !(key in changed));
    const held = this.held.get(path) ?? (names.length > 0 ? [] : undefined);
    this.mayTear ||= [...Object.keys(changed), ...names].some((key) => held?.includes(key));
    if (held) this.held.set(path, [...held, ...Object.keys(changed)]);
    this.#emit(path, PROPERTIES, 'PropertiesChanged', 'sa{sv}as', [Thing.name, changed, names]);
  }

  toggle(path, fromOwnPath) {
    this.mayTear ||= this.held.has(path);
    const announce = (...rest) => this.#emit(fromOwnPath ? path : '/', 'org.freedesktop.DBus.ObjectManager', ...rest);
    if (this.objects.delete(path)) return announce('InterfacesRemoved', 'oas', [path, [Thing.name]]);
    this.#set(path, this.#fresh(KEYS));
    announce('InterfacesAdded', 'oa{sa{sv}}', [path, { [Thing.name]: this.objects.get(path) }]);
  }

  catchUp(isReversed) {
    const answers = this.late ?? [];
    this.late = undefined;
    for (const answer of isReversed ? answers.reverse() : answers) answer();
  }

  #fresh(keys) {
    return Object.fromEntries(keys.map((key) => [key, `${++this.#version}`]));
  }

  #set(path, state) {
    this.objects.set(path, state);
    this.history.get(path).push(state);
  }

  #emit(path, iface, member, signature, body) {
    void this.bus.emit({ path, interface: iface, member, signature, body });
  }

  #answer(call) {
    const { member, body } = call.message;
    const state = this.objects.get(call.path);
    const tree = Object.fromEntries(Array.from(this.objects, ([path, each]) => [path, { [Thing.name]: each }]));
    let outcome;
    if (this.failure) outcome = standard(this.failure);
    else if (member === 'GetManagedObjects') outcome = ['a{oa{sa{sv}}}', tree];
    else if (state === undefined) outcome = standard('UnknownObject');
    else if (member === 'GetAll') outcome = ['a{sv}', state];
    else outcome = body[1] in state ? ['v', state[body[1]]] : standard('Failed');
    const answer = () =>
      outcome instanceof Error ? call.fail(outcome) : call.reply({ signature: outcome[0], body: [outcome[1]] });
    this.wasLate ||= this.late !== undefined;
    if (this.late) this.late.push(answer);
    else answer();
  }
}

const pick = (state, key) => (state[key] === undefined ? {} : { [key]: state[key] });

/** Starts every view of every object. `now` returns a view's state, and `violations` collects impossible states. */
function startViews(bus, service, violations) {
  const views = [];
  const add = (title, path, keys, reportsRemoval) => {
    const view = { title: `${title} of ${path}`, path, keys, reportsRemoval, state: undefined, now: () => view.state };
    const newest = {};
    view.check = (state) => {
      view.state = state;
      if (state === undefined) return;
      const history = service.history.get(path);
      const had = (wanted) => history.some((past) => wanted.every((key) => past[key] === state[key]));
      const about = `${view.title} emitted ${JSON.stringify(state)}`;
      if (!keys.every((key) => had([key]))) violations.push(`a value that never was: ${about}`);
      // Only while replies are on time must each state be one that the service had, in the service's order.
      if (service.wasLate) return;
      if (!had(keys) && !service.mayTear) violations.push(`torn: ${about}`);
      if (keys.some((key) => Number(state[key]) < newest[key])) violations.push(`older than the last: ${about}`);
      for (const key of Object.keys(state)) newest[key] = Number(state[key]);
    };
    views.push(view);
    return view;
  };
  const follow = (stream, next) =>
    stream.subscribe({ next, error: (error) => violations.push(`ended: ${error.message}`) });
  const tree = { destination: NAME, path: '/' };
  for (const path of PATHS) {
    const thing = bus.proxy(Thing, { destination: NAME, path });
    follow(thing.$watchAll(), add('$watchAll', path, KEYS).check);
    const cached = thing.$cached().$properties;
    for (const key of ['A', 'C']) {
      const { check } = add(`the watch of ${key}`, path, [key]);
      follow(thing.$properties[key].watch(), (value) => check(pick({ [key]: value }, key)));
      add(`the cache of ${key}`, path, [key], true).now = () =>
        cached[key].get().then(
          (value) => pick({ [key]: value }, key),
          () => undefined,
        );
    }
    const [typed, untyped] = ['the typed tree', 'the tree'].map((title) => add(title, path, KEYS, true));
    follow(bus.managedObjects(tree, Thing), ({ current }) => typed.check(current.get(path)));
    follow(bus.managedObjects(tree), ({ current }) => untyped.check(unwrap(current.get(path))?.[Thing.name]));
  }
  return views;
}

const path = fc.constantFrom(...PATHS);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.tuple(fc.constant('change'), path, fc.subarray(KEYS), fc.subarray(KEYS), fc.boolean()) },
  { weight: 3, arbitrary: fc.tuple(fc.constant('toggle'), path, fc.boolean()) },
  { weight: 6, arbitrary: fc.constantFrom(['turn'], ['roundTrip']) },
  {
    weight: 2,
    arbitrary: fc.tuple(
      fc.constant('fail'),
      fc.constantFrom(undefined, undefined, 'LimitsExceeded', 'Failed', 'NoReply'),
    ),
  },
  { weight: 2, arbitrary: fc.constantFrom(['beLate'], ['catchUp', false], ['catchUp', true]) },
  { weight: 1, arbitrary: fc.constantFrom(['restart'], ['settleAndCheck']) },
  { weight: 1, arbitrary: fc.constant(['get']) },
);

/** Starts a bus, and returns the fast-check property. `timeout` is how long a view may take to catch up. */
async function agreesWithModel(timeout) {
  const { address } = await startDaemon();
  return fc.asyncProperty(fc.array(step, { maxLength: 50, size: 'max' }), async (steps) => {
    const [bus, service, violations] = [await connectTo(address), new Service(), []];
    await service.start(address);
    const views = startViews(bus, service, violations);
    const settleAndCheck = async () => {
      service.failure = undefined;
      service.catchUp();
      await roundTrip(service.bus);
      await roundTrip(bus);
      for (const { title, path, keys, reportsRemoval, now } of views) {
        const state = service.objects.get(path);
        const expected = state && Object.assign({}, ...keys.map((key) => pick(state, key)));
        let actual;
        const isRight = async () => violations.length > 0 || isDeepStrictEqual((actual = await now()), expected);
        // A watch emits nothing while its object is removed.
        if (state || reportsRemoval)
          await waitFor(
            () => `${title} is ${JSON.stringify(expected)}, not ${JSON.stringify(actual)}`,
            isRight,
            timeout,
          );
      }
      if (violations.length > 0) expect.fail(violations[0]);
      service.mayTear = false;
      service.held.clear();
    };
    const actions = {
      change: (...args) => service.change(...args),
      toggle: (...args) => service.toggle(...args),
      catchUp: (isReversed) => service.catchUp(isReversed),
      beLate() {
        service.late ??= [];
      },
      fail(failure) {
        service.failure = failure;
      },
      get: () => views.forEach(({ now }) => now()),
      turn: () => turn(),
      roundTrip: () => roundTrip(service.bus).then(() => roundTrip(bus)),
      async restart() {
        service.mayTear ||= service.held.size > 0;
        await service.bus.close();
        await service.start(address);
      },
      settleAndCheck,
    };
    try {
      await settleAndCheck();
      for (const [name, ...args] of steps) await actions[name](...args);
      await settleAndCheck();
    } finally {
      await Promise.all([bus.close(), service.bus.close()]);
    }
  });
}

describe('fuzzing the mirror against a model', function () {
  this.timeout(0);

  it('keeps every view right as a service changes, removes, answers late, fails and restarts', async () => {
    await fc.assert(await agreesWithModel(15_000), { numRuns: 3 * RUNS });
  });
});

describe('the model of the mirror', function () {
  this.timeout(120_000);

  for (const [fault, complaint, plantIt] of [
    [
      'a change that is emitted ahead of its read',
      /torn/,
      () =>
        plant(
          InterfaceMirror,
          'applyChanges',
          (real) =>
            function (changed, invalidated) {
              real.call(this, changed, []);
              real.call(this, {}, invalidated);
            },
        ),
    ],
    ['a re-added object that is missed', /waited/, () => plant(InterfaceMirror, 'applyAdded', () => () => {})],
    [
      'an invalidation that is ignored',
      /waited|torn/,
      () =>
        plant(
          InterfaceMirror,
          'applyChanges',
          (real) =>
            function (changed) {
              real.call(this, changed, []);
            },
        ),
    ],
  ]) {
    it(`catches ${fault}`, async () => {
      const property = await agreesWithModel(1000);
      plantIt();
      const { errorInstance } = await fc.check(property, { seed: 1, numRuns: 100, endOnFailure: true });
      expect(errorInstance?.message).to.match(complaint);
    });
  }
});
