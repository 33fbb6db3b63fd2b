import { readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import { connect, defineInterface, UnixFd } from '../../lib/index.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { waitFor } from '../rigs/wait.js';
import { NAMES } from './model.js';

/** The well-known name of the connection under test. */
export const OWN_NAME = 'org.example.Own';
export const MEMBERS = ['M0', 'M1', 'M2'];
export const Thing = defineInterface('org.example.Thing', {
  methods: { Echo: { in: 'u', out: 'u' }, Relay: { in: 'u', out: 'u' }, Back: { in: 'hu', out: 'hu' } },
  signals: Object.fromEntries(MEMBERS.map((member) => [member, 'su'])),
  properties: { Level: 'u' },
});

const reconnect = { initialDelay: 1, maxDelay: 2 };
const countDescriptors = () => readdirSync('/proc/self/fd').length;

/** The last element of a D-Bus error's name, such as `ServiceUnknown`, or else `error.name`, such as `AbortError`. */
export const shortErrorName = (error) => error.errorName?.split('.').at(-1) ?? error.name;

/** What one run compares with the `Model`: the connection under test with two handles, and two services on its bus. */
export class RealSystem {
  services = [];
  levels = [0, 1].map((level) => new BehaviorSubject(level));
  handles = [];
  /** The watches of owners and properties. Whenever nothing is in flight, `read()` must equal `expected()` for each. */
  watches = new Set();
  /** The second handle's export, while it has one. */
  exported;
  /** The promises of the calls and signals that have not settled yet. */
  pending = new Set();
  /** How often `Echo` was called with each number. Every call has a number of its own. */
  timesServed = new Map();
  /** The latest value of `bus.state` for each bus. */
  states = new Map();
  /** Whether the bus has restarted, and the connection under test may not have reconnected yet. */
  hasBusRestarted = false;

  /** The connection goes through the relay, unless it has `unixFds`, since the relay cannot forward descriptors. */
  constructor({ daemon, relay, timers, timeout }, options) {
    Object.assign(this, { daemon, relay, timers, timeout, options });
    // The connection's address is this symbolic link, so that removing the link keeps it from reconnecting.
    this.socketLink = join(daemon.folder, 'link');
    this.descriptorsAtStart = countDescriptors();
  }

  async start() {
    this.allowConnecting();
    this.services = await Promise.all(this.levels.map((Level) => this.#startService(Level)));
    this.handles = [await this.newHandle(), await this.newHandle()];
    this.#trackState(this.handles[0]);
    const own = this.handles[0].proxy(Thing, { destination: OWN_NAME, path: '/own' });
    this.handles[0].export(
      '/own',
      Thing,
      this.implement(new BehaviorSubject(0), (n) => own.Echo(n)),
      // The call inside `Relay` is expected to fail when the socket is lost.
      { onError() {} },
    );
    await this.handles[0].requestName(OWN_NAME);
  }

  async newHandle() {
    const handle = await openHandle(`unix:path=${this.socketLink}`, { ...this.options, reconnect, shared: true });
    this.connection = handle.connection;
    return new Bus(handle);
  }

  /** An implementation of `Thing`. */
  implement(Level, Relay = (n) => n) {
    const Echo = async (n) => {
      this.timesServed.set(n, (this.timesServed.get(n) ?? 0) + 1);
      return n;
    };
    return { methods: { Echo, Relay, Back: (fd, n) => [new UnixFd(fd.take()), n] }, properties: { Level } };
  }

  /** Makes `settle` wait for a promise. */
  track(promise) {
    this.pending.add(promise);
    void promise.finally(() => this.pending.delete(promise));
  }

  waitFor(what, test) {
    return waitFor(what, test, this.timeout);
  }

  waitForState(state, ...buses) {
    return this.waitFor(`the state ${state}`, () => buses.every((bus) => this.states.get(bus) === state));
  }

  allowConnecting() {
    this.preventConnecting();
    symlinkSync(this.options.unixFds ? this.daemon.socket : this.relay.socket, this.socketLink);
  }

  preventConnecting() {
    rmSync(this.socketLink, { force: true });
  }

  /** Closes the connection's socket, and keeps the connection from reconnecting until `settle`. */
  async disconnect() {
    this.preventConnecting();
    if (this.options.unixFds) this.connection.currentSocket.value?.link.socket.destroy();
    else this.relay.cut();
    await this.waitForState('reconnecting', this.handles[0]);
  }

  /** Restarts the bus, and checks that the services get their names back. */
  async restartBus(owners) {
    this.preventConnecting();
    await this.daemon.kill();
    await this.waitForState('reconnecting', this.handles[0], ...this.services);
    await this.daemon.restart();
    await this.waitForState('connected', ...this.services);
    expect(this.services.map(({ names }) => [...names].sort())).to.eql(
      [0, 1].map((service) => NAMES.filter((_, index) => owners[index] === service)),
    );
  }

  /** Waits until nothing is in flight, checks the watches and exports, and then has the model check the rest. */
  async settle(model) {
    const [bus] = this.handles;
    if (model.isDisconnected) this.allowConnecting();
    model.isDisconnected = false;
    await this.waitForState('connected', bus);
    await this.relay.closeBusSide();
    await this.waitFor('our name to be ours again', () => bus.names.has(OWN_NAME));
    await this.waitFor('every call and emit to settle', () => this.pending.size === 0);
    await Promise.all(this.services.map(roundTrip));
    await roundTrip(bus);
    for (const watch of this.watches) {
      let actual;
      const isRight = async () => (actual = await watch.read()) === watch.expected();
      await this.waitFor(() => `${watch.title} to be ${watch.expected()}, not ${actual}`, isRight);
    }
    const second = this.services[0].proxy(Thing, { destination: OWN_NAME, path: '/second' });
    expect(await second.Relay(7).catch(shortErrorName)).to.equal(this.exported ? 7 : 'UnknownObject');
    expect(
      [...this.timesServed.values()].filter((count) => count > 1),
      'calls that were served twice',
    ).to.eql([]);
    await this.waitFor('every subscription to be ready', () =>
      model.subscriptions.every((each) => !each.isActive || each.isReady),
    );
    model.check();
    this.hasBusRestarted = false;
  }

  /** After every subscription has ended, checks that no rule, call, timer or descriptor is left. */
  async checkEmpty() {
    const { currentSocket, subscriptions, calls } = this.connection;
    const { rules, owners } = currentSocket.value;
    await roundTrip(this.handles[0]);
    expect(await rulesOnBus(this.handles[0]), 'rules left on the bus').to.eql([]);
    await this.waitFor('every pending call to end', () => calls.size === 0);
    expect([rules.size, owners.size, subscriptions.isEmpty], 'entries left in our tables').to.eql([0, 0, true]);
    await this.stop();
    expect(this.timers.countPending(), 'timers left').to.equal(0);
    await this.waitFor('every descriptor to be closed', () => countDescriptors() <= this.descriptorsAtStart);
  }

  async stop() {
    await Promise.all([...this.handles, ...this.services].map((bus) => bus.close()));
    await this.relay.closeBusSide();
  }

  #trackState(bus) {
    bus.state.subscribe((state) => this.states.set(bus, state));
  }

  async #startService(Level) {
    const service = await connect(`unix:path=${this.daemon.socket}`, { reconnect, unixFds: this.options.unixFds });
    service.exportManager('/');
    service.export('/p0', Thing, this.implement(Level));
    this.#trackState(service);
    return service;
  }
}
