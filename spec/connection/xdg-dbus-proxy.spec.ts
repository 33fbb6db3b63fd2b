import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { DBusError, defineInterface } from '../../lib/index.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, suiteNeeds } from '../rigs/programs.js';

const NAME = 'org.example.Service';
const App = defineInterface('a.App', {
  methods: { Echo: { in: 'h', out: 'h' } },
  properties: { Level: { type: 'u', access: 'readwrite' } },
});
const implementation = () => ({ methods: { Echo: (fd) => fd }, properties: { Level: new BehaviorSubject(1) } });

describe("through xdg-dbus-proxy, Flatpak's filter", () => {
  suiteNeeds('xdg-dbus-proxy');
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    const socket = join(daemon.folder, 'proxy');
    const filter = ['--filter', `--talk=${NAME}`, '--talk=org.example.App', '--own=org.example.Sandboxed'];
    const { child } = launch('xdg-dbus-proxy', ['--fd=3', daemon.address, socket, ...filter], {
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
    });
    await once(child.stdio[3], 'data');
    bus = await connectTo(`unix:path=${socket}`, { unixFds: true });
  });

  it('calls and signals reach a permitted name, across its restart, and not a hidden one', async () => {
    const received = record(bus.signals({ sender: NAME, member: 'Said' }), ({ body }) => body[0]);
    for (const text of ['first', 'second']) {
      const { target, kill } = await daemon.startService();
      await bus.call({ ...target, member: 'Emit', signature: 'ss', body: [text, ''] });
      const { body } = await bus.call({ ...target, member: 'Request' });
      await record(bus.signals({ sender: NAME, path: body[0] })).count(1);
      await kill();
    }
    expect(received.values).to.eql(['first', 'second']);
    const { target } = await daemon.startService('org.example.Hidden');
    await rejection(bus.call({ ...target, member: 'Echo' }), DBusError);
    expect(await record(bus.watchName('org.example.Hidden')).count(1)).to.eql([undefined]);
  });

  it('watches, trees, many rules and descriptors work', async () => {
    const target = { destination: 'org.example.App', path: '/m/a' };
    const app = bus.proxy(App, target);
    for (let i = 0; i < 100; i++)
      record(
        bus
          .proxy(App, { ...target, path: `/other${i}` })
          .$cached()
          .$properties.Level.watch(),
      );
    const levels = record(app.$properties.Level.watch());
    const tree = record(
      bus.managedObjects({ ...target, path: '/m' }, App),
      ({ current }) => current.get('/m/a')?.Level,
    );
    const server = await daemon.connect({ unixFds: true });
    server.exportManager('/m');
    server.export('/m/a', App, implementation());
    await server.requestName('org.example.App');
    await Promise.all([levels.count(1), tree.count(1)]);
    await app.$properties.Level.set(2);
    expect([await levels.count(2), await tree.count(2)]).to.eql([
      [1, 2],
      [1, 2],
    ]);
    using echoed = await app.Echo(0);
    expect(echoed.fd).to.be.above(2);
  });

  it('a service is reachable from outside', async () => {
    bus.export('/a', App, implementation());
    await bus.requestName('org.example.Sandboxed');
    const outside = await daemon.connect();
    expect(await outside.proxy(App, { destination: 'org.example.Sandboxed', path: '/a' }).$getAll()).to.eql({
      Level: 1,
    });
  });
});
