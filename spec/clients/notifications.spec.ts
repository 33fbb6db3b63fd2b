import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { Notifications, notify } from '../../lib/clients/notifications/index.js';
import { MarshalError, Variant } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { startRelay } from '../rigs/relay.js';
import { deferred } from '../rigs/serving.js';

const reconnect = { initialDelay: 1, maxDelay: 5 };

describe('notify, with a server that dunst cannot play,', () => {
  let daemon, bus, server, exported, onNotify, closed;
  beforeEach(async () => {
    daemon = await startDaemon();
    [bus, server] = [await daemon.connect(), await daemon.connect()];
    closed = deferred();
    const methods = {
      Notify: (...args) => onNotify(...args),
      CloseNotification: (id) => closed.resolve(id),
      GetCapabilities: () => ['body'],
      GetServerInformation: () => ({ name: 'fake', vendor: 'test', version: '1', specVersion: '1.2' }),
    };
    exported = server.export(Notifications.at.path, Notifications, { methods });
    await server.requestName(Notifications.at.destination);
  });

  it('does not ask for the server information to show, update or close a notification', async () => {
    const received = record(server.messages, ({ member }) => member);
    onNotify = () => 1;
    const shown = await notify(bus, { summary: 'a', body: 'b' });
    await shown.update({ summary: 'c' });
    await shown.close();
    await closed.promise;
    expect(received.values).to.include('Notify').and.not.include('GetServerInformation');
  });

  it('keeps an outcome that comes ahead of the reply, and only its own', async () => {
    onNotify = async () => {
      await exported.emit('NotificationClosed', 6, 'expired');
      await exported.emit('ActionInvoked', 7, 'yes');
      await exported.emit('NotificationClosed', 7, 'closed');
      return 7;
    };
    expect(await (await notify(bus, { summary: 'a' })).outcome).to.eql({ type: 'action', action: 'yes' });
  });

  it('sends text as it is and markup as text, if the server reads no markup, and each option in its place', async () => {
    const sent = [];
    onNotify = (...args) => sent.push(args.slice(0, -1));
    const hints = { own: new Variant('u', 1) };
    await notify(bus, {
      summary: 'a',
      body: '1 < 2 & 3',
      icon: 'i',
      urgency: 'low',
      actions: { yes: 'Yes' },
      hints,
      app: 'A',
    });
    await notify(bus, {
      summary: 'b',
      body: '<b>1 &lt; 2</b> &amp;lt; &#233;&#x41;',
      markup: true,
      timeout: Infinity,
      app: '',
    });
    expect(sent).to.eql([
      ['A', 0, 'i', 'a', '1 < 2 & 3', ['yes', 'Yes'], { ...hints, urgency: 'low' }, -1],
      ['', 0, '', 'b', '1 < 2 &lt; éA', [], {}, 0],
    ]);
  });

  it('rejects at an abort, and closes what the server then shows', async () => {
    const [controller, reply] = [new AbortController(), deferred()];
    onNotify = () => (controller.abort(new RangeError('enough')), reply.promise);
    await rejection(notify(bus, { summary: 'a', signal: controller.signal }), RangeError);
    reply.resolve(9);
    expect([await closed.promise, await rulesOnBus(bus), getEventListeners(controller.signal, 'abort')]).to.eql([
      9,
      [],
      [],
    ]);
  });

  it('closes one that an update has shown again, after it was dismissed', async () => {
    onNotify = async (_, id) => (id === 0 ? 1 : exported.emit('NotificationClosed', 1, 'dismissed').then(() => 2));
    await (await notify(bus, { summary: 'a' })).update({ summary: 'b' });
    expect(await closed.promise).to.equal(2);
  });

  it('rejects if the server dies before its reply, and is lost if our bus is closed after it', async () => {
    onNotify = () => 1;
    const other = await notify(server, { summary: 'a' });
    onNotify = () => (setImmediate(() => void server.close()), new Promise(() => {}));
    expect((await rejection(notify(bus, { summary: 'a' }))).errorName).to.match(/NoReply$/);
    await other.close();
    expect([await other.outcome, await rulesOnBus(bus)]).to.eql([{ type: 'closed', reason: 'lost' }, []]);
  });

  it('names a bad option, and a bad update costs no later one', async () => {
    const bodies = [];
    onNotify = (...args) => bodies.push(args[4]);
    const bad = { summary: undefined, title: 'a', timeout: 0, actions: ['a', 'A'], urgency: 'high', body: 1 };
    for (const [key, value] of Object.entries(bad))
      await rejection(notify(bus, { summary: 'a', [key]: value }), MarshalError, key);
    await roundTrip(bus);
    expect(await rulesOnBus(bus)).to.eql([]);
    const shown = await notify(bus, { summary: 'a', body: 'kept' });
    await rejection(shown.update({ body: 'a\0' }), MarshalError, 'NUL');
    await shown.update({ summary: 'b' });
    expect(bodies).to.eql(['kept', 'kept']);
  });

  it('rejects at an abort that comes just after the capabilities', async () => {
    const controller = new AbortController();
    const abortSoon = ({ message }) => {
      if (message.signature === 'as') queueMicrotask(() => controller.abort(new RangeError('enough')));
    };
    onNotify = () => 1;
    subscribe('dbus-rx:message:received', abortSoon);
    afterTest(() => unsubscribe('dbus-rx:message:received', abortSoon));
    await rejection(notify(bus, { summary: 'a', signal: controller.signal }), RangeError);
  });

  it('refuses actions, hints and markup of the wrong type', async () => {
    onNotify = () => 1;
    const shown = await notify(bus, { summary: 'a' });
    for (const key of ['actions', 'hints', 'markup'])
      for (const value of ['yes', null, new Map([['yes', 'Yes']])])
        await rejection(shown.update({ [key]: value }), MarshalError, `${key}: expected`);
    await shown.update({ summary: 'b' });
  });

  it('bases an update on the result of the last, also if that was not awaited', async () => {
    const sent = [];
    onNotify = (_app, id, _icon, summary, body) => sent.push([id, summary, body]);
    const shown = await notify(bus, { summary: 'a', body: 'kept' });
    const refused = rejection(shown.update({ body: 'a\0' }), MarshalError, 'NUL');
    await Promise.all([refused, shown.update({ summary: 'b' }), shown.update({ summary: 'c' })]);
    expect(sent).to.eql([
      [0, 'a', 'kept'],
      [1, 'b', 'kept'],
      [2, 'c', 'kept'],
    ]);
  });

  it('closes one that was lost with a socket, once the bus is back', async () => {
    onNotify = () => 4;
    const relay = await startRelay(daemon.socket);
    const shown = await notify(await connectTo(relay.address, { reconnect }), { summary: 'a' });
    relay.cut();
    expect(await shown.outcome).to.eql({ type: 'closed', reason: 'lost' });
    await shown.close();
    expect(await closed.promise).to.equal(4);
  });

  it('is closed without waiting for a bus that is away, and asks nobody on a restarted one', async () => {
    onNotify = () => 4;
    const ours = await daemon.connect({ reconnect });
    const [early, late] = [await notify(ours, { summary: 'a' }), await notify(ours, { summary: 'b' })];
    await exported.emit('ActionInvoked', 4, 'yes');
    await Promise.all([early.outcome, late.outcome]);
    await daemon.kill();
    for await (const state of ours.state) if (state === 'reconnecting') break;
    await early.close();
    const members = [];
    const note = ({ message }) => members.push(message.member);
    subscribe('dbus-rx:message:sent', note);
    afterTest(() => unsubscribe('dbus-rx:message:sent', note));
    await daemon.restart();
    await roundTrip(ours);
    await late.close();
    expect(members).to.include('GetId').and.not.include('CloseNotification');
  });
});
