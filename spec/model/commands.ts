// The random actions of a run. Each command acts on both the `Model` and the `RealSystem`.
import { closeSync, openSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { BehaviorSubject } from 'rxjs';
import { roundTrip } from '../rigs/daemon.js';
import { NAMES } from './model.js';
import { MEMBERS, shortErrorName, OWN_NAME, Thing } from './real-system.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const zeroOrOne = fc.constantFrom(0, 1);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const paths = fc.constantFrom('/p0', '/p1', '/p2', '/p1/below');
const members = fc.constantFrom(...MEMBERS);
const texts = fc.constantFrom('t0', 't1', 't2');
/** A well-known name, or the index of a service whose unique name is meant. */
const senders = fc.constantFrom(...NAMES, 0, 1);

/** An arbitrary of a command. `shape` has an arbitrary for each argument, and `check` says if the command can run. */
function command(title, shape, run, check = () => true) {
  return fc.record(shape).map((args) => ({
    check,
    run: (model, real) => run(model, real, args),
    toString: () => `${title}(${JSON.stringify(args)})`,
  }));
}

const busName = (real, sender) => (typeof sender === 'number' ? real.services[sender].uniqueName : sender);

/** Each function subscribes to signals through one of the library's APIs, and returns a function that unsubscribes. */
const SUBSCRIBE_WITH = {
  observer(bus, rule, { next, ready, ended }) {
    const stream = bus.signals({ interface: Thing.name, ...rule }, { onReady: ready });
    const subscription = stream.subscribe({ next: ({ body }) => next(body), error: ended, complete: ended });
    return () => subscription.unsubscribe();
  },
  iterator: (bus, rule, observer) =>
    readInLoop(bus.signals({ interface: Thing.name, ...rule }), ({ body }) => body, observer),
  proxy: (bus, { sender, path, member }, observer) =>
    readInLoop(bus.proxy(Thing, { destination: sender, path }).$signals[member], (args) => args, observer),
};

/** Reads a stream with `for await`, and passes what happens to the callbacks. */
function readInLoop(stream, pick, { next, ready, ended }) {
  const controller = new AbortController();
  const loop = async (queue) => {
    ready();
    for await (const value of queue) next(pick(value));
    ended();
  };
  stream
    .open({ signal: controller.signal })
    .then(loop)
    .catch((error) => {
      if (controller.signal.aborted) return;
      // `open()` rejects if its handle is closed before the stream is ready. An observer would see a completion.
      ended(/closed before/.test(error.message) ? undefined : error);
    });
  return () => controller.abort();
}

function subscribe(model, real, api, rule, handle) {
  // A unique name from the restarted bus cannot be used until the connection has reconnected to that bus.
  if (typeof rule.sender === 'number' && real.hasBusRestarted) return;
  const subscription = model.subscribe(rule, handle);
  subscription.stop = SUBSCRIBE_WITH[api](
    real.handles[handle],
    { ...rule, sender: busName(real, rule.sender) },
    {
      next: ([, id]) => subscription.received.push(id),
      ready: () => Object.assign(subscription, { isReady: true, isOnBus: true }),
      ended: (error) => (subscription.actualEnd = error === undefined ? 'completion' : shortErrorName(error)),
    },
  );
}

export function unsubscribe(model, subscription) {
  if (!subscription.isActive) return;
  model.unsubscribe(subscription);
  subscription.stop();
}

/** Sets of rules that can exceed the bus's limit. Each function returns rule `i`. Only the first few ever match. */
const RULE_SETS = {
  members: (i) => ({ member: `M${i}` }),
  senders: (i) => ({ sender: `org.example.N${i}`, member: 'M0' }),
  paths: (i) => ({ path: `/p${i}` }),
  namespaces: (i) => ({ pathNamespace: `/p${i}`, member: `M${i % 2}` }),
  grid: (i) => ({ path: `/p${Math.floor(i / 20)}`, member: `M${i % 20}` }),
  pairs: (i) => ({ member: `M${Math.floor(i / 2)}`, args: { 0: `t${i}` } }),
  unrelated: (i) => ({ sender: `org.example.N${i}`, path: `/p${i}`, member: `M${i}` }),
};

/** Subscribes, and keeps the stream's latest value or its error. */
const keepLatest = (stream, pick) => {
  let value;
  const subscription = stream.subscribe({ next: (next) => (value = pick(next)), error: (error) => (value = error) });
  return { read: () => value, stop: () => subscription.unsubscribe() };
};

/** Each function watches a name's owner, or that owner's `Level`, through one of the library's APIs. */
const WATCH_WITH = {
  watchName: (bus, { destination }) => keepLatest(bus.watchName(destination), (owner) => owner),
  watch: (bus, target) => keepLatest(bus.proxy(Thing, target).$properties.Level.watch(), (level) => level),
  $watchAll: (bus, target) => keepLatest(bus.proxy(Thing, target).$watchAll(), ({ Level }) => Level),
  managedObjects: (bus, target) =>
    keepLatest(bus.managedObjects({ ...target, path: '/' }, Thing), ({ current }) => current.get('/p0')?.Level),
  $cached(bus, target) {
    const cached = bus.proxy(Thing, target).$cached();
    return { read: () => cached.$properties.Level.get().catch(() => undefined), stop: cached.$close };
  },
};

function addWatch(model, real, { kind, name, handle }) {
  const watch = WATCH_WITH[kind](real.handles[handle], { destination: NAMES[name], path: '/p0' });
  // While the name has no owner, a property watch emits nothing, so any earlier value is right.
  const keepsLast = kind === 'watch' || kind === '$watchAll';
  const expected = () => {
    const owner = model.owners[name];
    if (owner === undefined) return keepsLast && !(watch.read() instanceof Error) ? watch.read() : undefined;
    return kind === 'watchName' ? real.services[owner].uniqueName : model.levels[owner];
  };
  real.watches.add({ ...watch, title: `${kind} of ${NAMES[name]}`, handle, expected });
}

export function stopWatch(real, watch) {
  watch?.stop();
  real.watches.delete(watch);
}

let lastCallNumber = 100;

/** Sends a descriptor and `n` to `Back`, and resolves with the number that comes back. */
async function passDescriptor(proxy, n) {
  const fd = openSync('/dev/null');
  const reply = proxy.Back(fd, n);
  closeSync(fd);
  const [back, same] = await reply;
  back.close();
  return same;
}

function call(model, real, { to, count, handle, aborts, withDescriptor }) {
  const controller = new AbortController();
  const isOwn = to === OWN_NAME;
  const proxy = real.handles[handle]
    .proxy(Thing, { destination: to, path: isOwn ? '/own' : '/p0' })
    .$with({ signal: controller.signal });
  for (const i of range(count)) {
    const expected = ++lastCallNumber;
    const allowedErrors = new Set(aborts ? ['AbortError'] : []);
    if (!isOwn && model.owners[NAMES.indexOf(to)] === undefined) allowedErrors.add('ServiceUnknown');
    // Until the relay closes its end of the lost socket, the bus may still route our name to that socket.
    if (isOwn && model.isDisconnected) allowedErrors.add('NoReply').add('ServiceUnknown');
    const entry = { expected, allowedErrors, handle };
    model.calls.push(entry);
    const reply =
      withDescriptor && real.options.unixFds && i < 5 && !aborts
        ? passDescriptor(proxy, expected)
        : proxy[isOwn ? 'Relay' : 'Echo'](expected);
    real.track(reply.catch(shortErrorName).then((outcome) => (entry.outcome = outcome)));
  }
  if (aborts) controller.abort();
}

const isConnected = (model) => !model.isDisconnected;
/** The index of one of the connection's two handles. */
const handle = zeroOrOne;
const rules = fc
  .record({
    sender: maybe(senders),
    where: maybe(paths),
    isNamespace: fc.boolean(),
    member: maybe(members),
    text: maybe(texts),
  })
  .map(({ sender, where, isNamespace, member, text }) => ({
    sender,
    member,
    [isNamespace ? 'pathNamespace' : 'path']: where,
    args: text && { 0: text },
  }));
const signal = { path: paths, member: members, text: texts };

function emit(model, real, from, fields) {
  const { path, member, text } = fields;
  const body = [text, model.emit(from, fields)];
  const bus = from === 'self' ? real.handles[0] : real.services[from];
  real.track(bus.emit({ path, interface: Thing.name, member, signature: 'su', body }).catch(() => {}));
}

/** Each command with its weight: a command of weight 6 is chosen six times as often as one of weight 1. */
const WEIGHTED = [
  [
    6,
    command('subscribe', { api: fc.constantFrom('observer', 'iterator'), rule: rules, handle }, (model, real, args) =>
      subscribe(model, real, args.api, args.rule, args.handle),
    ),
  ],
  [
    2,
    command(
      'subscribeByProxy',
      { sender: senders, path: paths, member: members, handle },
      (model, real, { handle, ...rule }) => subscribe(model, real, 'proxy', rule, handle),
    ),
  ],
  [
    2,
    command(
      'subscribeMany',
      { kind: fc.constantFrom(...Object.keys(RULE_SETS)), size: fc.constantFrom(10, 40, 300, 600), handle },
      (model, real, { kind, size, handle }) => {
        for (const i of range(size)) subscribe(model, real, 'observer', RULE_SETS[kind](i), handle);
      },
    ),
  ],
  [
    4,
    command(
      'unsubscribe',
      { from: fc.nat(), count: fc.constantFrom(1, 1, 5, 250, 550) },
      (model, _, { from, count }) => {
        const live = model.subscriptions.filter(({ isActive }) => isActive);
        for (const subscription of live.slice(from % Math.max(1, live.length - count + 1)).slice(0, count))
          unsubscribe(model, subscription);
      },
    ),
  ],
  [3, command('watch', { kind: fc.constantFrom(...Object.keys(WATCH_WITH)), name: zeroOrOne, handle }, addWatch)],
  [
    1,
    // This watch has no expected value. It is here because it adds a rule, which must be removed in the end.
    command('watchUniqueName', { service: zeroOrOne, handle }, (_, real, { service, handle }) => {
      const { stop } = keepLatest(real.handles[handle].watchName(real.services[service].uniqueName), () => {});
      real.watches.add({ handle, stop, read: () => {}, expected: () => {} });
    }),
  ],
  [
    1,
    command('unwatch', { index: fc.nat() }, (_, real, { index }) =>
      stopWatch(real, [...real.watches][index % real.watches.size]),
    ),
  ],
  [
    8,
    command(
      'emit',
      { from: zeroOrOne, signals: fc.array(fc.record(signal), { minLength: 1, maxLength: 8 }) },
      (model, real, { from, signals }) => {
        for (const fields of signals) emit(model, real, from, fields);
      },
    ),
  ],
  [3, command('emitToSelf', signal, (model, real, fields) => emit(model, real, 'self', fields), isConnected)],
  [
    2,
    command('changeLevel', { service: zeroOrOne }, (model, real, { service }) => {
      model.levels[service] += 2;
      real.levels[service].next(model.levels[service]);
    }),
  ],
  [
    4,
    command(
      'changeOwner',
      { name: zeroOrOne, to: fc.constantFrom(0, 1, 0, 1, undefined) },
      async (model, { services }, { name, to }) => {
        const from = model.owners[name];
        if (to === from) return;
        await Promise.all(services.map(roundTrip));
        model.changeOwner(name, to);
        if (to === undefined) await services[from].releaseName(NAMES[name]);
        else await services[to].requestName(NAMES[name], { allowReplacement: true, replaceExisting: true });
        await Promise.all(services.map(roundTrip));
      },
    ),
  ],
  [
    3,
    command(
      'call',
      {
        to: fc.constantFrom(...NAMES, OWN_NAME),
        count: fc.constantFrom(1, 5, 200),
        handle,
        aborts: fc.boolean(),
        withDescriptor: fc.boolean(),
      },
      call,
    ),
  ],
  [
    1,
    command('toggleExport', { order: fc.constantFrom('serial', 'concurrent') }, (_, real, options) => {
      if (real.exported) {
        real.exported.close();
        real.exported = undefined;
      } else {
        real.exported = real.handles[1].export('/second', Thing, real.implement(new BehaviorSubject(0)), options);
      }
    }),
  ],
  [
    1,
    command(
      'closeHandle',
      { drain: fc.constantFrom(0, 1000) },
      async (model, real, options) => {
        const isOnSecondHandle = ({ handle }) => handle === 1;
        for (const subscription of model.subscriptions.filter(isOnSecondHandle)) {
          if (subscription.isActive) model.unsubscribe(subscription, 'completion');
        }
        for (const { allowedErrors } of model.calls.filter(isOnSecondHandle))
          allowedErrors.add('ConnectionClosedError');
        for (const watch of [...real.watches].filter(isOnSecondHandle)) real.watches.delete(watch);
        real.exported = undefined;
        await real.handles[1].close(options);
        real.handles[1] = await real.newHandle();
      },
      // After a restart, closing the handle would race with the error that ends a subscription to a unique name.
      (model) => !model.subscriptions.some(({ endsWithRestart }) => endsWithRestart),
    ),
  ],
  [2, command('disconnect', {}, (model, real) => real.disconnect().then(() => model.loseSocket()), isConnected)],
  [
    1,
    command('restartBus', {}, async (model, real) => {
      await real.restartBus(model.owners);
      model.loseSocket();
      for (const { allowedErrors } of model.calls) allowedErrors.add('NoReply');
      for (const subscription of model.subscriptions) {
        if (typeof subscription.rule.sender !== 'number' || !subscription.isActive) continue;
        model.unsubscribe(subscription, 'ConnectionClosedError');
        subscription.endsWithRestart = true;
      }
      real.hasBusRestarted = true;
    }),
  ],
  [3, command('nextTurn', {}, () => turn())],
  [4, command('settle', {}, (model, real) => real.settle(model))],
];

export const COMMANDS = WEIGHTED.flatMap(([weight, arbitrary]) => range(weight).map(() => arbitrary));
