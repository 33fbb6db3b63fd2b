import { closeSync, openSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { BehaviorSubject } from 'rxjs';
import { roundTrip } from '../rigs/daemon.js';
import { NAMES } from './model.js';
import { MEMBERS, nameOf, OWN_NAME, Thing } from './real-system.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const zeroOrOne = fc.constantFrom(0, 1);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const paths = fc.constantFrom('/p0', '/p1', '/p2', '/p1/below');
const members = fc.constantFrom(...MEMBERS);
const texts = fc.constantFrom('t0', 't1', 't2');
const senders = fc.constantFrom(...NAMES, 0, 1);

/** An arbitrary command, from the arbitraries of its arguments. */
function command(title, shape, run, check = () => true) {
  return fc.record(shape).map((args) => ({
    check,
    run: (model, world) => run(model, world, args),
    toString: () => `${title}(${JSON.stringify(args)})`,
  }));
}

const busName = (world, sender) => (typeof sender === 'number' ? world.services[sender].uniqueName : sender);

/** Ways to subscribe. Each gives the function that unsubscribes. */
const WAYS = {
  observer(bus, rule, { next, ready, ended }) {
    const stream = bus.signals({ interface: Thing.name, ...rule }, { onReady: ready });
    const subscription = stream.subscribe({ next: ({ body }) => next(body), error: ended, complete: ended });
    return () => subscription.unsubscribe();
  },
  iterator: (bus, rule, observer) =>
    read(bus.signals({ interface: Thing.name, ...rule }), ({ body }) => body, observer),
  proxy: (bus, { sender, path, member }, observer) =>
    read(bus.proxy(Thing, { destination: sender, path }).$signals[member], (args) => args, observer),
};

function read(stream, pick, { next, ready, ended }) {
  const controller = new AbortController();
  const loop = async (queue) => {
    ready();
    for await (const value of queue) next(pick(value));
    ended();
  };
  stream
    .open({ signal: controller.signal })
    .then(loop)
    .catch((error) => controller.signal.aborted || ended(/closed before/.test(error.message) ? undefined : error));
  return () => controller.abort();
}

function subscribe(model, world, way, rule, handle) {
  // The name of a service on a restarted bus is only good once the program has seen that bus.
  if (typeof rule.sender === 'number' && world.isBusNew) return;
  const subscription = model.subscribe(rule, handle);
  subscription.isReady = false;
  subscription.stop = WAYS[way](
    world.handles[handle],
    { ...rule, sender: busName(world, rule.sender) },
    {
      next: ([, id]) => subscription.seen.push(id),
      ready: () => Object.assign(subscription, { isReady: true, isSure: true }),
      ended: (error) => (subscription.ending = error === undefined ? 'completion' : nameOf(error)),
    },
  );
}

export function unsubscribe(model, subscription) {
  if (!subscription.isLive) return;
  model.unsubscribe(subscription);
  subscription.stop();
}

/** For each kind of crowd, its rule number `i`. The first few of each match what is emitted. */
const CROWDS = {
  members: (i) => ({ member: `M${i}` }),
  senders: (i) => ({ sender: `org.example.N${i}`, member: 'M0' }),
  paths: (i) => ({ path: `/p${i}` }),
  namespaces: (i) => ({ pathNamespace: `/p${i}`, member: `M${i % 2}` }),
  grid: (i) => ({ path: `/p${Math.floor(i / 20)}`, member: `M${i % 20}` }),
  pairs: (i) => ({ member: `M${i >> 1}`, args: { 0: `t${i}` } }),
  strangers: (i) => ({ sender: `org.example.N${i}`, path: `/p${i}`, member: `M${i}` }),
};

const last = (stream, pick) => {
  let value;
  const subscription = stream.subscribe({ next: (next) => (value = pick(next)), error: (error) => (value = error) });
  return { read: () => value, stop: () => subscription.unsubscribe() };
};

/** Views of a name: of its owner, and of its owner's property. */
const VIEWS = {
  watchName: (bus, { destination }) => last(bus.watchName(destination), (owner) => owner),
  watch: (bus, target) => last(bus.proxy(Thing, target).$properties.Level.watch(), (level) => level),
  $watchAll: (bus, target) => last(bus.proxy(Thing, target).$watchAll(), ({ Level }) => Level),
  managedObjects: (bus, target) =>
    last(bus.managedObjects({ ...target, path: '/' }, Thing), ({ current }) => current.get('/p0')?.Level),
  $cached(bus, target) {
    const cached = bus.proxy(Thing, target).$cached();
    return { read: () => cached.$properties.Level.get().catch(() => undefined), stop: cached.$close };
  },
};

function addView(model, world, { kind, name, handle }) {
  const view = VIEWS[kind](world.handles[handle], { destination: NAMES[name], path: '/p0' });
  // A watch of a property says nothing while the service is away.
  const keepsLast = kind === 'watch' || kind === '$watchAll';
  const expected = () => {
    const owner = model.owners[name];
    if (owner === undefined) return keepsLast && !(view.read() instanceof Error) ? view.read() : undefined;
    return kind === 'watchName' ? world.services[owner].uniqueName : model.levels[owner];
  };
  world.views.add({ ...view, title: `${kind} of ${NAMES[name]}`, handle, expected });
}

export function dropView(world, view) {
  view?.stop();
  world.views.delete(view);
}

let lastNumber = 100;

async function passDescriptor(proxy, n) {
  const fd = openSync('/dev/null');
  const reply = proxy.Back(fd, n);
  closeSync(fd);
  const [back, same] = await reply;
  back.close();
  return same;
}

function call(model, world, { to, count, handle, aborts, withDescriptor }) {
  const controller = new AbortController();
  const isOwn = to === OWN_NAME;
  const proxy = world.handles[handle]
    .proxy(Thing, { destination: to, path: isOwn ? '/own' : '/p0' })
    .$with({ signal: controller.signal });
  for (const i of range(count)) {
    const expected = ++lastNumber;
    const excuses = new Set(aborts ? ['AbortError'] : []);
    if (!isOwn && model.owners[NAMES.indexOf(to)] === undefined) excuses.add('ServiceUnknown');
    // Until the relay lets go of the socket that was cut, our name may lead there.
    if (isOwn && model.isCut) excuses.add('NoReply').add('ServiceUnknown');
    const entry = { expected, excuses, handle };
    model.calls.push(entry);
    const reply =
      withDescriptor && world.options.unixFds && i < 5 && !aborts
        ? passDescriptor(proxy, expected)
        : proxy[isOwn ? 'Relay' : 'Echo'](expected);
    world.track(reply.catch(nameOf).then((outcome) => (entry.outcome = outcome)));
  }
  if (aborts) controller.abort();
}

const isConnected = (model) => !model.isCut;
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

function emit(model, world, from, fields) {
  const { path, member, text } = fields;
  const body = [text, model.emit(from, fields)];
  const bus = from === 'self' ? world.handles[0] : world.services[from];
  world.track(bus.emit({ path, interface: Thing.name, member, signature: 'su', body }).catch(() => {}));
}

export async function settle(model, world) {
  await world.settle(model);
  world.isBusNew = false;
}

/** Each command, with how much likelier it is than the rarest. */
const WEIGHTED = [
  [
    6,
    command('subscribe', { way: fc.constantFrom('observer', 'iterator'), rule: rules, handle }, (model, world, args) =>
      subscribe(model, world, args.way, args.rule, args.handle),
    ),
  ],
  [
    2,
    command(
      'subscribeByProxy',
      { sender: senders, path: paths, member: members, handle },
      (model, world, { handle, ...rule }) => subscribe(model, world, 'proxy', rule, handle),
    ),
  ],
  [
    2,
    command(
      'addCrowd',
      { kind: fc.constantFrom(...Object.keys(CROWDS)), size: fc.constantFrom(10, 40, 300, 600), handle },
      (model, world, { kind, size, handle }) => {
        for (const i of range(size)) subscribe(model, world, 'observer', CROWDS[kind](i), handle);
      },
    ),
  ],
  [
    4,
    command(
      'unsubscribe',
      { from: fc.nat(), count: fc.constantFrom(1, 1, 5, 250, 550) },
      (model, _, { from, count }) => {
        const live = model.subscriptions.filter(({ isLive }) => isLive);
        for (const subscription of live.slice(from % Math.max(1, live.length - count + 1)).slice(0, count))
          unsubscribe(model, subscription);
      },
    ),
  ],
  [3, command('watch', { kind: fc.constantFrom(...Object.keys(VIEWS)), name: zeroOrOne, handle }, addView)],
  [
    1,
    command('watchUniqueName', { service: zeroOrOne, handle }, (_, world, { service, handle }) => {
      const { stop } = last(world.handles[handle].watchName(world.services[service].uniqueName), () => {});
      world.views.add({ handle, stop, read: () => {}, expected: () => {} });
    }),
  ],
  [
    1,
    command('unwatch', { index: fc.nat() }, (_, world, { index }) =>
      dropView(world, [...world.views][index % world.views.size]),
    ),
  ],
  [
    8,
    command(
      'emit',
      { from: zeroOrOne, signals: fc.array(fc.record(signal), { minLength: 1, maxLength: 8 }) },
      (model, world, { from, signals }) => {
        for (const fields of signals) emit(model, world, from, fields);
      },
    ),
  ],
  [3, command('emitToSelf', signal, (model, world, fields) => emit(model, world, 'self', fields), isConnected)],
  [
    2,
    command('change', { service: zeroOrOne }, (model, world, { service }) =>
      world.levels[service].next((model.levels[service] += 2)),
    ),
  ],
  [
    4,
    command(
      'handOver',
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
    command('toggleExport', { order: fc.constantFrom('serial', 'concurrent') }, (_, world, options) => {
      const { exported } = world;
      exported?.close();
      world.exported = exported
        ? undefined
        : world.handles[1].export('/second', Thing, world.implement(new BehaviorSubject(0)), options);
    }),
  ],
  [
    1,
    command(
      'closeHandle',
      { drain: fc.constantFrom(0, 1000) },
      async (model, world, options) => {
        const isItsOwn = ({ handle }) => handle === 1;
        for (const subscription of model.subscriptions.filter(isItsOwn)) {
          if (subscription.isLive) model.unsubscribe(subscription, 'completion');
        }
        for (const { excuses } of model.calls.filter(isItsOwn)) excuses.add('ConnectionClosedError');
        for (const view of [...world.views].filter(isItsOwn)) world.views.delete(view);
        world.exported = undefined;
        await world.handles[1].close(options);
        world.handles[1] = await world.newHandle();
      },
      (model) => !model.subscriptions.some(({ isDoomed }) => isDoomed),
    ),
  ],
  [2, command('cut', {}, (model, world) => world.cut().then(() => model.loseSocket()), isConnected)],
  [
    1,
    command('restartBus', {}, async (model, world) => {
      await world.restartBus(model.owners);
      model.loseSocket();
      for (const { excuses } of model.calls) excuses.add('NoReply');
      for (const subscription of model.subscriptions) {
        if (typeof subscription.rule.sender !== 'number' || !subscription.isLive) continue;
        model.unsubscribe(subscription, 'ConnectionClosedError');
        subscription.isDoomed = true;
      }
      world.isBusNew = true;
    }),
  ],
  [3, command('letTimePass', {}, () => turn())],
  [4, command('settle', {}, settle)],
];

export const COMMANDS = WEIGHTED.flatMap(([weight, arbitrary]) => range(weight).map(() => arbitrary));
