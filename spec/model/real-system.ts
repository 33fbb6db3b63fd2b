import { readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import { connect, defineInterface, UnixFd } from '../../lib/index.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { eventually } from './harness.js';
import { NAMES } from './model.js';

export const OWN_NAME = 'org.example.Own';
export const MEMBERS = ['M0', 'M1', 'M2'];
export const Thing = defineInterface('org.example.Thing', {
  methods: { Echo: { in: 'u', out: 'u' }, Relay: { in: 'u', out: 'u' }, Back: { in: 'hu', out: 'hu' } },
  signals: Object.fromEntries(MEMBERS.map((member) => [member, 'su'])),
  properties: { Level: 'u' },
});

const reconnect = { initialDelay: 1, maxDelay: 2 };
const countDescriptors = () => readdirSync('/proc/self/fd').length;

/** The short name of what a call or stream failed with. */
export const nameOf = (error) => error.errorName?.split('.').at(-1) ?? error.name;

/** The real side of one run: two services, and the program under test with two handles on one connection. */
export class World {
  services = [];
  levels = [0, 1].map((level) => new BehaviorSubject(level));
  handles = [];
  /** What must come true whenever all is settled: each has a `handle`, `read`, `expected` and `stop`. */
  views = new Set();
  /** The second handle's export. */
  exported;
  /** The promises that must settle. */
  pending = new Set();
  /** How often the services' handlers saw each number. */
  served = new Map();
  states = new Map();

  /** With `unixFds` the program is on the bus itself, and otherwise behind the relay. */
  constructor({ daemon, relay, timers, patience }, options) {
    Object.assign(this, { daemon, relay, timers, patience, options });
    this.door = join(daemon.folder, 'door');
    this.descriptors = countDescriptors();
  }

  async start() {
    this.openDoor();
    this.services = await Promise.all(this.levels.map((Level) => this.#startService(Level)));
    this.handles = [await this.newHandle(), await this.newHandle()];
    this.#follow(this.handles[0]);
    const own = this.handles[0].proxy(Thing, { destination: OWN_NAME, path: '/own' });
    this.handles[0].export(
      '/own',
      Thing,
      this.implement(new BehaviorSubject(0), (n) => own.Echo(n)),
      // A handler's own call fails when the socket is cut under it.
      { onError() {} },
    );
    await this.handles[0].requestName(OWN_NAME);
  }

  async newHandle() {
    const handle = await openHandle(`unix:path=${this.door}`, { ...this.options, reconnect, shared: true });
    this.connection = handle.connection;
    return new Bus(handle);
  }

  implement(Level, Relay = (n) => n) {
    const Echo = async (n) => (this.served.set(n, (this.served.get(n) ?? 0) + 1), n);
    return { methods: { Echo, Relay, Back: (fd, n) => [new UnixFd(fd.take()), n] }, properties: { Level } };
  }

  track(promise) {
    this.pending.add(promise);
    void promise.finally(() => this.pending.delete(promise));
  }

  until(what, test) {
    return eventually(what, test, this.patience);
  }

  reach(state, ...buses) {
    return this.until(`the state ${state}`, () => buses.every((bus) => this.states.get(bus) === state));
  }

  openDoor() {
    this.shutDoor();
    symlinkSync(this.options.unixFds ? this.daemon.socket : this.relay.socket, this.door);
  }

  shutDoor() {
    rmSync(this.door, { force: true });
  }

  /** Takes the program's socket away, and keeps it from getting another. */
  async cut() {
    this.shutDoor();
    if (this.options.unixFds) this.connection.sockets.value?.link.socket.destroy();
    else this.relay.cut();
    await this.reach('reconnecting', this.handles[0]);
  }

  async restartBus(owners) {
    this.shutDoor();
    await this.daemon.kill();
    await this.reach('reconnecting', this.handles[0], ...this.services);
    await this.daemon.restart();
    await this.reach('connected', ...this.services);
    expect(this.services.map(({ names }) => [...names].sort())).to.eql(
      [0, 1].map((service) => NAMES.filter((_, index) => owners[index] === service)),
    );
  }

  /** Waits until nothing is under way, and checks all that the model does not. */
  async settle(model) {
    const [bus] = this.handles;
    if (model.isCut) this.openDoor();
    model.isCut = false;
    await this.reach('connected', bus);
    await this.relay.bury();
    await this.until('our name is back', () => bus.names.has(OWN_NAME));
    await this.until('every call and emit settles', () => this.pending.size === 0);
    await Promise.all(this.services.map(roundTrip));
    await roundTrip(bus);
    for (const view of this.views) {
      let actual;
      const isRight = async () => (actual = await view.read()) === view.expected();
      await this.until(() => `${view.title} is ${view.expected()}, not ${actual}`, isRight);
    }
    const second = this.services[0].proxy(Thing, { destination: OWN_NAME, path: '/second' });
    expect(await second.Relay(7).catch(nameOf)).to.equal(this.exported ? 7 : 'UnknownObject');
    expect(
      [...this.served.values()].filter((count) => count > 1),
      'calls that were served twice',
    ).to.eql([]);
    await this.until('every subscription is ready', () =>
      model.subscriptions.every((each) => !each.isLive || each.isReady !== false),
    );
    model.settle();
  }

  /** With every subscription ended, checks that nothing is left. */
  async checkEmpty() {
    const { sockets, subscriptions, calls } = this.connection;
    const { rules, owners } = sockets.value;
    await roundTrip(this.handles[0]);
    expect(await rulesOnBus(this.handles[0]), 'rules left on the bus').to.eql([]);
    await this.until('no call is pending', () => calls.size === 0);
    expect([rules.size, owners.size, subscriptions.isEmpty], 'entries left in our tables').to.eql([0, 0, true]);
    await this.stop();
    expect(this.timers.size, 'timers left').to.equal(0);
    await this.until('no descriptor is left', () => countDescriptors() <= this.descriptors);
  }

  async stop() {
    await Promise.all([...this.handles, ...this.services].map((bus) => bus.close()));
    await this.relay.bury();
  }

  #follow(bus) {
    bus.state.subscribe((state) => this.states.set(bus, state));
  }

  async #startService(Level) {
    const service = await connect(`unix:path=${this.daemon.socket}`, { reconnect, unixFds: this.options.unixFds });
    service.exportManager('/');
    service.export('/p0', Thing, this.implement(Level));
    this.#follow(service);
    return service;
  }
}
