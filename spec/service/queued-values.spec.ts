import { closeSync, fstatSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { DBusError, defineInterface, MarshalError, types, UnixFd } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { deferred } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const Port = defineInterface('a.Port', {
  methods: { Read: { out: 'ay' }, Open: { out: 'h' } },
  signals: { Data: 'ay', File: 'h' },
  properties: { Bytes: 'ay', Slow: 'u', Level: 'u' },
});

describe('values that wait for a slow getter', () => {
  let server, client, folder, gate, exported, port, logic, level, buffer;
  function openText(text) {
    writeFileSync(join(folder, text), text);
    return openSync(join(folder, text));
  }
  /** Closes a descriptor, and gives its number to another file. */
  function reuse(fd) {
    closeSync(fd);
    const wrong = openText('wrong');
    afterTest(() => closeSync(wrong));
  }
  function consume(unixFd) {
    using owned = unixFd;
    return readFileSync(owned.fd, 'utf8');
  }
  const arrived = () => roundTrip(client).then(() => roundTrip(server));

  beforeEach(async () => {
    const daemon = await startDaemon();
    [server, client] = await Promise.all([0, 1].map(() => daemon.connect({ unixFds: true })));
    [folder, gate, level, buffer] = [daemon.folder, deferred(), new BehaviorSubject(0), Buffer.from([1])];
    logic = { reads: 0 };
    port = client.proxy(Port, { destination: server.uniqueName, path: '/port' });
    const run = () => (exported.changed('Slow'), logic.result());
    const Slow = { get: () => (logic.reads++, gate.promise.then(() => 1)) };
    exported = server.export('/port', Port, {
      methods: { Read: run, Open: run },
      properties: { Bytes: { get: () => buffer }, Slow, Level: level },
    });
  });

  it('are those that emit was given, and are checked then', async () => {
    const heard = record(client.signals({ sender: server.uniqueName }), ({ member, body: [value] }) =>
      member === 'Data' ? value[0] : member === 'File' ? consume(value) : member,
    );
    await arrived();
    server.exportManager('/');
    exported.at('/port').added();
    const fd = openText('right');
    const sent = [exported.emit('Data', buffer), exported.emit('File', fd), exported.emit('Data', buffer.fill(2))];
    buffer.fill(9);
    reuse(fd);
    await rejection(exported.emit('Data', 'text'), MarshalError);
    gate.resolve();
    await Promise.all(sent);
    expect(await heard.count(4)).to.eql(['InterfacesAdded', 1, 'right', 2]);
  });

  it('keep their order as other interfaces of their new object come and go', async () => {
    const heard = record(client.signals({ member: 'Data' }), ({ body }) => body[0][0]);
    await arrived();
    server.exportManager('/');
    exported.at('/port').added();
    const sent = [exported.emit('Data', [1])];
    const second = server.export('/port', defineInterface('a.Second', {}), {});
    sent.push(exported.emit('Data', [2]));
    second.close();
    sent.push(exported.emit('Data', [3]));
    gate.resolve();
    expect((await Promise.all([heard.count(3), ...sent]))[0]).to.eql([1, 2, 3]);
  });

  it('are those that a handler returned or threw', async () => {
    const fd = openText('right');
    const results = [
      () => buffer,
      async () => buffer,
      () => fd,
      () => Promise.reject(new DBusError('a.No', '', { signature: 'ay', body: [buffer] })),
    ];
    logic.result = () => results.shift()();
    const calls = [
      port.Read(),
      port.Read(),
      port.Open().then(consume),
      rejection(port.Read()).then(({ body }) => body[0]),
    ];
    await arrived();
    buffer.fill(9);
    reuse(fd);
    gate.resolve();
    expect(await Promise.all(calls)).to.eql([Buffer.of(1), Buffer.of(1), 'right', Buffer.of(1)]);
  });

  it('are those that another getter returned', async () => {
    const all = port.$getAll();
    await arrived();
    buffer.fill(9);
    gate.resolve();
    expect((await all).Bytes).to.eql(Buffer.of(1));
  });

  it('are announced once, however many ticks changed them', async () => {
    const heard = record(client.signals({ member: 'PropertiesChanged' }), ({ body }) => [
      Object.keys(body[1]),
      body[1].Level.value,
    ]);
    await arrived();
    for (let n = 1; n <= 100; n++) {
      level.next(n);
      exported.changed(n === 50 ? 'Bytes' : 'Slow');
      await turn();
    }
    gate.resolve();
    await heard.count(2);
    await roundTrip(server);
    await roundTrip(client);
    expect([logic.reads, heard.values.length, heard.values[1]]).to.eql([2, 2, [['Level', 'Slow', 'Bytes'], 100]]);
  });
});

describe("a descriptor in a handler's result", () => {
  for (const [what, out, resultOf, isSent] of [
    ['of a method that has none', '', (fd) => new Map([['a', fd]]), false],
    ['of the wrong type', 'v', (fd) => [fd], false],
    [
      'beside what a mapping takes',
      [types.custom('v', { encode: ({ text }) => text, decode: (v) => v })],
      (fd) => ({ text: '', fd }),
      false,
    ],
    [
      'that a mapping turns into a number',
      [types.custom('h', { encode: ({ fd }) => fd.fd, decode: (v) => v })],
      (fd) => ({ fd }),
      true,
    ],
    ['in a dict', 'a{sh}', (fd) => new Map([['a', fd]]), true],
  ]) {
    it(`${what} is ${isSent ? 'closed' : 'left open'}`, async () => {
      const bus = await (await startDaemon()).connect({ unixFds: true });
      const fd = new UnixFd(openSync('/dev/null'));
      afterTest(() => fd.close());
      const definition = defineInterface('a.b', { methods: { Do: { out } } });
      bus.export('/a', definition, { methods: { Do: () => resultOf(fd) } }, { onError() {} });
      const { body: [value] = [] } = await bus
        .call({ destination: bus.uniqueName, path: '/a', member: 'Do' })
        .catch(() => ({}));
      if (isSent) (value instanceof UnixFd ? value : value.a).close();
      expect(fd.fd === -1).to.equal(isSent);
    });
  }
});

describe("a descriptor in a getter's result", () => {
  const Log = defineInterface('a.Log', { properties: { File: 'h' } });
  const closeReceived = (value) => {
    if (value instanceof UnixFd) value.close();
    else if (typeof value === 'object') Object.values(value).forEach(closeReceived);
  };

  async function serveLog(returning) {
    const bus = await (await startDaemon()).connect({ unixFds: true });
    const opened = [];
    const open = () => opened[opened.push(new UnixFd(openSync('/dev/null'))) - 1];
    afterTest(() => opened.forEach((fd) => fd.close()));
    bus.exportManager('/');
    const exported = bus.export('/a', Log, { properties: { File: { get: () => returning(open) } } });
    const log = bus.proxy(Log, { destination: bus.uniqueName, path: '/a' });
    return { bus, opened, exported, log };
  }

  for (const [kind, returning] of Object.entries({ 'a plain': (open) => open(), 'an async': async (open) => open() })) {
    it(`is closed once a reply or an announcement has it, with ${kind} getter`, async () => {
      const { bus, opened, exported, log } = await serveLog(returning);
      const file = await log.$properties.File.get();
      expect(fstatSync(file.fd).isCharacterDevice()).to.equal(true);
      exported.changed('File');
      const listing = await bus.getManagedObjects({ destination: bus.uniqueName, path: '/' });
      closeReceived([file, await log.$getAll(), listing instanceof Map ? [...listing.values()] : listing]);
      expect(opened.map(({ fd }) => fd)).to.eql([-1, -1, -1, -1, -1]);
    });
  }

  it('is closed if it comes too late for its announcement', async () => {
    const late = deferred();
    const { bus, opened } = await serveLog((open) => late.promise.then(open));
    await bus.close();
    late.resolve();
    await waitFor('the descriptor to be closed', () => opened[0]?.fd === -1);
  });

  it('is left open if the program stores it', async () => {
    const bus = await (await startDaemon()).connect({ unixFds: true });
    const File = new UnixFd(openSync('/dev/null'));
    afterTest(() => File.close());
    bus.export('/constant', Log, { properties: { File } });
    bus.export('/getter', Log, { properties: { File: { get: async () => File } } });
    for (const path of ['/constant', '/getter', '/getter'])
      closeReceived(await bus.proxy(Log, { destination: bus.uniqueName, path }).$properties.File.get());
    expect(File.fd).not.to.equal(-1);
  });
});
