import { expect } from 'chai';
import { ConnectionClosedError, defineInterface } from '../../lib/index.js';
import { decodeMessage } from '../../lib/wire/index.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { drain } from '../rigs/outcomes.js';
import { need, run } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';

const Calc = defineInterface('a.Calc', { methods: { Add: { in: 'ii', out: 'i' } } });

describe('monitor', () => {
  let rig;
  beforeEach(async () => {
    rig = await startServing();
    rig.server.export('/a', Calc, { methods: { Add: (a, b) => a + b } });
  });

  it('emits only the matching calls and their replies, pairs them, and never replies itself', async () => {
    const events = await rig.client.monitor(["interface='a.Calc'"]).open();
    const next = async () => (await events.next()).value;
    await rig.settle();
    await rig.call('/a', 'a.Calc', 'Add', 'ii', 1, 2);
    await rig.errorNameOf('/a', 'a.Calc', 'Nothing');
    await rig.call('/a', 'a.Calc', 'Add', 'ii', 3, 4);

    const [call, reply, , error] = [await next(), await next(), await next(), await next()];
    expect(call.message).to.deep.include({
      type: 'method_call',
      sender: rig.client.uniqueName,
      destination: NAME,
      body: [1, 2],
    });
    expect([decodeMessage(call.bytes), reply.call, reply.message.body]).to.eql([call.message, call.message, [3]]);
    expect(call.bytes.buffer.byteLength).to.equal(call.bytes.length);
    expect(reply.duration)
      .to.equal(reply.time - call.time)
      .and.be.at.least(0);
    expect([error.message.type, error.call.member, (await next()).message.body]).to.eql(['error', 'Nothing', [3, 4]]);
  });

  it('survives a message to an invalid name, which dbus-daemon passes to monitors', async () => {
    need('dbus-send');
    const daemon = await startDaemon({});
    const events = await (await daemon.connect()).monitor(["interface='a.b'"]).open();
    for (const destination of [':1', ':', ':1.1']) {
      await run('dbus-send', [`--bus=${daemon.address}`, `--dest=${destination}`, '/a', 'a.b.C']);
      let event = (await events.next()).value;
      while (event.message.member !== 'C') event = (await events.next()).value;
      expect(event.message.destination).to.equal(destination);
    }
  });

  it('pairs replies under a rule with a well-known name, and skips the replies to other calls', async () => {
    const events = await rig.client.monitor([`destination='${NAME}'`, "sender='a.Absent'"]).open();
    await roundTrip(rig.client);
    await rig.call('/a', 'a.Calc', 'Add', 'ii', 1, 2);
    const [call, reply] = [(await events.next()).value, (await events.next()).value];
    expect([call.message.member, reply.call]).to.eql(['Add', call.message]);
  });

  it('tracks the owners of many names, without emitting their NameOwnerChanged signals', async () => {
    const absent = Array.from({ length: 40 }, (_, i) => `destination='a.Absent${i}',member='Add'`);
    const events = await rig.client.monitor([`destination='${NAME}',member='Add'`, ...absent]).open();
    const nextOwner = await rig.daemon.connect();
    nextOwner.export('/a', Calc, { methods: { Add: (a, b) => a + b } });
    const callBothOwners = async (n) => {
      await rig.client.proxy(Calc, { destination: rig.server.uniqueName, path: '/a' }).Add(n, 1);
      await rig.client.proxy(Calc, { destination: nextOwner.uniqueName, path: '/a' }).Add(n, 2);
    };
    await callBothOwners(10);
    await rig.server.releaseName(NAME);
    await nextOwner.requestName(NAME);
    await callBothOwners(20);

    const bodies = [];
    while (bodies.length < 4) bodies.push((await events.next()).value.message.body);
    expect(bodies).to.eql([[10, 1], [11], [20, 2], [22]]);
  });

  it("emits the bus's own signals under a rule that names it as the sender", async () => {
    const events = await rig.client
      .monitor([{ sender: 'org.freedesktop.DBus', member: 'NameOwnerChanged', args: { 0: NAME } }])
      .open();
    await rig.client.emit({ path: '/a', interface: 'a.b', member: 'NameOwnerChanged', signature: 's', body: [NAME] });
    await roundTrip(rig.client);
    await rig.server.releaseName(NAME);
    expect((await events.next()).value.message.body).to.eql([NAME, rig.server.uniqueName, '']);
  });

  it('emits calls and their replies under the namespace "/"', async () => {
    const events = await rig.client.monitor(["path_namespace='/',member='Add'"]).open();
    await roundTrip(rig.client);
    await rig.call('/a', 'a.Calc', 'Add', 'ii', 1, 2);
    expect([(await events.next()).value.message.body, (await events.next()).value.message.body]).to.eql([[1, 2], [3]]);
  });

  it('emits everything if it has no rules, and completes when its Bus is closed', async () => {
    const events = await rig.client.monitor().open();
    await roundTrip(rig.server);
    for await (const { call } of events) if (call?.member === 'GetId') await rig.client.close();
    expect(await events.next()).to.eql({ done: true, value: undefined });
  });

  it('errors when the bus dies', async () => {
    const events = await rig.client.monitor([{ member: 'Never' }]).open();
    await rig.daemon.kill();
    expect((await drain(events)).error).to.be.instanceOf(ConnectionClosedError);
  });
});
