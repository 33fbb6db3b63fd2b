import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { BehaviorSubject } from 'rxjs';
import { Bus } from '../../../lib/bus.js';
import { openHandle } from '../../../lib/connection/open.js';
import { connect, defineInterface, unwrap } from '../../../lib/index.js';
import { roundTrip } from '../../rigs/daemon.js';
import { withDeadline } from '../../rigs/wait.js';
import { isOfPattern, PATHS } from './steps.js';

const Thing = defineInterface('a.Thing', {
  methods: { Do: { in: 'u', out: 'uay' } },
  signals: { Said: 'u' },
  properties: { Id: 'u', Plain: 'u', Subject: 'u', Async: 'u', Event: { type: 'u', coalesce: false } },
});

const LARGE_REPLY = Buffer.alloc(3 * 2 ** 20);
const NO_BYTES = Buffer.alloc(0);
const wait = (delay) => (delay === Infinity ? new Promise(() => {}) : delay === 0 ? turn() : sleep(delay));

/**
 * Runs one program on a real service, and writes down what the service did and what its clients received. Every action
 * takes the next number from one counter, and that number is the new value or the signal's argument.
 */
export class ServiceRun {
  /** Each action, with a copy of all objects as they were after it. */
  actions = [];
  /** Each call to `Do`, by its argument. */
  calls = [];
  /** The messages that the observing client received, in order. */
  received = [];
  /** The calls that read properties, each with its reply or error. */
  reads = [];
  errors = [];
  /** Whether a getter was stuck, or was called when the bus had little time left. */
  mayInvalidate = false;
  closeDuration = 0;
  #objects = new Map();
  #exports = new Map();
  #getterDelay = 0;
  #isOpen = true;
  #isClosing = false;
  #hasCloseReturned = false;
  #outstanding = [];
  #callers = new AsyncLocalStorage();
  #startCount = 0;

  async run(address, program, timeout) {
    const handle = await openHandle(address, {});
    this.outbox = handle.connection.currentSocket.value.outbox;
    this.server = new Bus(handle);
    [this.client, this.leaver] = await Promise.all([connect(address), connect(address)]);
    try {
      await this.#start();
      await withDeadline(this.#play(program), 'every call to be answered and the bus to close', timeout);
    } finally {
      this.#callers.disable();
      const closed = Promise.all([this.client.close(), this.leaver.close(), this.server.close()]);
      await withDeadline(closed, 'the connections to close', timeout);
    }
    return this;
  }

  async #start() {
    const { server, client } = this;
    server.exportManager('/m');
    this.items = this.#export('/m/items/:id', { children: () => this.#itemNames() });
    server.state.subscribe({ complete: () => (this.#isOpen = false) });
    server.messages.subscribe(({ member, path, body }) => {
      if (member !== 'Do') return;
      const arrivalOrder = this.calls.filter((call) => call.arrival).length;
      this.calls[body[0]].arrival = { order: arrivalOrder, hasExport: isOfPattern(path) || this.#objects.has(path) };
    });
    client.messages.subscribe((message) => this.received.push({ ...message, body: unwrap(message.body) }));
    client.signals({ sender: server.uniqueName }).subscribe();
    await roundTrip(client);
    for (const path of PATHS.slice(1, -1)) this.add({ path, getterDelay: 0 });
  }

  async #play(program) {
    for (const step of program) {
      if (step.kind === 'pause') await wait(step.delay);
      else this[step.kind](step);
    }
    await Promise.all(this.#outstanding);
    await this.close({ drain: 10_000 });
    await this.server.close();
    await roundTrip(this.client);
  }

  #itemNames() {
    return [...this.#objects.keys()].filter(isOfPattern).map((path) => path.split('/').at(-1));
  }

  #export(pattern, options, subject?) {
    // A pattern answers at any path, so an object that it does not list has zeros.
    const valueOf = (path, name) => this.#objects.get(path)?.[name] ?? 0;
    const getter = (name) => ({ get: ({ path }) => valueOf(path, name) });
    const getLater = ({ path, message }) => {
      const value = valueOf(path, 'Async');
      // Only the getter of an announcement may be stuck, since nothing would end a call that waits for it.
      const delay = message === undefined || this.#getterDelay !== Infinity ? this.#getterDelay : 0;
      this.mayInvalidate ||= delay === Infinity || this.#hasCloseReturned;
      return wait(delay).then(() => value);
    };
    const properties = {
      Id: getter('Id'),
      Plain: getter('Plain'),
      Event: getter('Event'),
      Subject: subject ?? getter('Subject'),
      Async: { get: getLater },
    };
    const methods = { Do: (index) => this.#handle(this.calls[index]) };
    const onError = (error) => this.errors.push(error);
    return this.server.export(pattern, Thing, { methods, properties }, { ...options, onError });
  }

  /** Writes down an action, and returns its number. `update` applies the action to the objects. */
  #log(fields, update) {
    const number = this.actions.length + 1;
    update(number);
    this.actions.push({ ...fields, number, objects: structuredClone(this.#objects) });
    return number;
  }

  add({ path, getterDelay }) {
    if (!this.#isOpen || this.#objects.has(path)) return;
    this.#getterDelay = getterDelay;
    this.#log({ kind: 'add', path }, (Id) => this.#objects.set(path, { Id, Plain: 0, Subject: 0, Async: 0, Event: 0 }));
    const subject = isOfPattern(path) ? undefined : new BehaviorSubject(0);
    const order = path === '/m/serial' ? 'serial' : 'concurrent';
    const exported = subject ? this.#export(path, { order }, subject) : this.items.at(path);
    this.#exports.set(path, { exported, subject });
    if (isOfPattern(path)) exported.added();
  }

  remove({ path }) {
    if (!this.#isOpen || !this.#objects.has(path)) return;
    const { exported } = this.#exports.get(path);
    // Closing an export may call its getters once more, so its values are deleted afterwards.
    if (isOfPattern(path)) exported.removed();
    else exported.close();
    this.#log({ kind: 'remove', path, id: this.#objects.get(path).Id }, () => this.#objects.delete(path));
  }

  change({ path, property, getterDelay }) {
    if (!this.#isOpen || !this.#objects.has(path)) return;
    this.#getterDelay = getterDelay;
    const value = this.#log(
      { kind: 'change', path, property },
      (number) => (this.#objects.get(path)[property] = number),
    );
    const { exported, subject } = this.#exports.get(path);
    if (property === 'Subject' && subject) subject.next(value);
    else exported.changed(property);
  }

  signal({ path }) {
    if (!this.#isOpen || !this.#objects.has(path)) return;
    const sent = this.#exports.get(path).exported.emit(
      'Said',
      this.#log({ kind: 'signal', path }, () => {}),
    );
    sent.catch((error) => this.errors.push(error));
  }

  async close({ drain }) {
    const start = Date.now();
    if (!this.#isClosing) this.drain = drain;
    this.#isClosing = true;
    const closed = this.server.close({ drain });
    this.#hasCloseReturned = true;
    await closed;
    this.closeDuration = Math.max(this.closeDuration, Date.now() - start);
  }

  call({ path, handler, noReply, leaves, bytes = NO_BYTES }) {
    const call = { path, handler, noReply, leaves, bytes, index: this.calls.length };
    this.calls.push(call);
    const message = { destination: this.server.uniqueName, path, interface: Thing.name, member: 'Do' };
    const caller = leaves ? this.leaver : this.client;
    const outcome = caller.call({ ...message, signature: 'u', body: [call.index] }, { noReply });
    this.#outstanding.push(
      outcome.then(
        (reply) => (call.reply = reply),
        (error) => (call.error = error),
      ),
    );
    if (leaves) this.#outstanding.push(sleep(5).then(() => caller.close()));
  }

  callForLargeReplies({ path }) {
    for (let i = 0; i < 5; i++) this.call({ path, handler: { delay: -1, actions: [] }, bytes: LARGE_REPLY });
  }

  getAll({ path, getterDelay }) {
    const message = {
      interface: 'org.freedesktop.DBus.Properties',
      member: 'GetAll',
      signature: 's',
      body: [Thing.name],
    };
    this.#read({ ...message, path }, getterDelay);
  }

  getManagedObjects({ getterDelay }) {
    this.#read(
      { path: '/m', interface: 'org.freedesktop.DBus.ObjectManager', member: 'GetManagedObjects' },
      getterDelay,
    );
  }

  #read(message, getterDelay) {
    this.#getterDelay = getterDelay;
    const read = { ...message };
    this.reads.push(read);
    const outcome = this.client.call({ ...message, destination: this.server.uniqueName });
    this.#outstanding.push(
      outcome.then(
        (reply) => (read.reply = reply),
        (error) => (read.error = error),
      ),
    );
  }

  #handle(call) {
    const { delay, actions, close } = call.handler;
    const serialExport = call.path === '/m/serial' ? this.#exports.get(call.path) : {};
    call.start = {
      order: this.#startCount++,
      store: this.#callers.getStore(),
      unsent: this.outbox.unsent,
      overlaps: serialExport.isBusy === true,
    };
    this.#callers.enterWith(`the store of call ${call.index}`);
    serialExport.isBusy = true;
    const act = () => {
      const before = this.actions.length;
      for (const action of actions) this[action.kind](action);
      call.actions = this.actions.slice(before);
      call.hasClosed = close !== undefined && this.#isOpen;
      const closed = call.hasClosed ? this.close(close) : undefined;
      return close?.isAwaited ? closed : undefined;
    };
    const finish = () => {
      serialExport.isBusy = false;
      call.finishedWhileOpen = this.#isOpen;
      return [call.index, call.bytes];
    };
    if (delay >= 0) return wait(delay).then(act).then(finish);
    return act()?.then(finish) ?? finish();
  }
}
