import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { Notifications, notify } from '../../lib/clients/notifications/index.js';
import { toPng } from '../../lib/clients/tray/pixels.js';
import { DBusError, MarshalError } from '../../lib/index.js';
import { setEnv, tempFolder } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

const pixel = (red) => ({ width: 1, height: 1, data: Buffer.of(red, 0, 0, 255) });
const REPEAT = new DBusError('org.freedesktop.Notifications.Error.ExcessNotificationGeneration');

describe('notify, with a server that plays a desktop,', () => {
  let daemon, bus, exported, sent, closed, capabilities, refusals, runtime;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    const [server, accepted, closings] = [await daemon.connect(), new Subject(), new Subject()];
    [sent, closed, capabilities, refusals, runtime] = [
      record(accepted),
      record(closings),
      ['body-markup'],
      [],
      tempFolder(),
    ];
    setEnv({ XDG_RUNTIME_DIR: runtime });
    const Notify = (_app, id, icon, summary, body, _actions, hints) => {
      if (refusals.length > 0) throw refusals.shift();
      accepted.next({ icon, summary, body, hints });
      return id || 1;
    };
    const methods = {
      Notify,
      CloseNotification: (id) => closings.next(id),
      GetCapabilities: () => capabilities,
      GetServerInformation() {},
    };
    exported = server.export(Notifications.at.path, Notifications, { methods });
    await server.requestName(Notifications.at.destination);
  });

  it('keeps links and images only for a server that can show them', async () => {
    const body = '<a href="h">a</a> <img src="s" alt="b"/>';
    for (const more of [[], ['body-hyperlinks'], ['body-images']]) {
      capabilities = ['body-markup', ...more];
      await notify(bus, { summary: 'a', body, markup: true });
    }
    expect(sent.values.map(({ body }) => body)).to.eql(['a b', '<a href="h">a</a> b', 'a <img src="s" alt="b"/>']);
  });

  it('sends the latest of the updates that were refused as repeats, and makes none of them wait', async () => {
    const shown = await notify(bus, { summary: 'a', hints: { value: 0 } });
    refusals = Array(4).fill(REPEAT);
    for (const value of [1, 2, 3]) await shown.update({ hints: { value } });
    expect((await sent.count(2)).map(({ hints }) => hints.value)).to.eql([0, 3]);
  });

  it('reports a later update that fails, and shows a new notification that was refused as a repeat', async () => {
    const errors = new Subject();
    const log = record(errors);
    refusals = [REPEAT];
    const shown = await notify(bus, { summary: 'a', onError: (error) => errors.next(error.message) });
    refusals = [REPEAT, new DBusError('a.Broken')];
    await shown.update({ urgency: 'low' });
    expect([await log.count(1), sent.values.length]).to.eql([['a.Broken'], 1]);
  });

  it('expires a notification by itself only on a server that keeps notifications, and not after an update has lifted the timeout', async () => {
    const plain = await notify(bus, { summary: 'a', timeout: 1 });
    capabilities = ['persistence'];
    const lifted = await notify(bus, { summary: 'b', timeout: 1 });
    await lifted.update({ timeout: Infinity });
    const { outcome } = await notify(bus, { summary: 'c', timeout: 100 });
    expect([await outcome, await closed.count(1)]).to.eql([{ type: 'closed', reason: 'expired' }, [1]]);
    await exported.emit('NotificationClosed', 1, 'dismissed');
    expect([(await plain.outcome).reason, (await lifted.outcome).reason]).to.eql(['dismissed', 'dismissed']);
  });

  it('makes relative paths absolute, and leaves names and URIs alone', async () => {
    const file = join(tempFolder(), 'a b.png');
    writeFileSync(file, toPng(pixel(1)));
    const near = relative('.', file);
    await notify(bus, { summary: 'a', icon: near, hints: { 'image-path': near, 'sound-file': near } });
    await notify(bus, { summary: 'a', icon: 'org.example.App', image: near });
    await notify(bus, { summary: 'a', icon: pathToFileURL(file).href, image: pathToFileURL(file) });
    await notify(bus, { summary: 'a', icon: 'icon.png', image: pixel(7) });
    const data = {
      width: 1,
      height: 1,
      rowStride: 4,
      hasAlpha: true,
      bitsPerSample: 8,
      channels: 4,
      data: pixel(7).data,
    };
    expect(sent.values.map(({ icon, hints }) => [icon, hints])).to.eql([
      [file, { 'image-path': file, 'sound-file': file }],
      ['org.example.App', { 'image-path': pathToFileURL(file).href }],
      [pathToFileURL(file).href, { 'image-path': pathToFileURL(file).href }],
      [join(process.cwd(), 'icon.png'), { 'image-data': data }],
    ]);
  });

  it('names what is wrong with an image, and warns of a missing file', async () => {
    for (const [image, message] of [
      [Buffer.from('GIF89a'), 'PNG'],
      [{ ...pixel(1), width: 2 }, '8 bytes'],
      [1, 'image'],
      ['file://host/a', 'file URL'],
    ])
      await rejection(notify(bus, { summary: 'a', image }), MarshalError, message);
    const warnings = recordWarnings();
    await notify(bus, { summary: 'a', image: '/no/such.png' });
    expect((await warnings.count(1))[0].message).to.include('no file /no/such.png');
  });

  it('hands PNG bytes over as a private file, keeps a bounded number, and removes them when it closes', async () => {
    const shown = await notify(bus, { summary: 'a', image: toPng(pixel(0)) });
    const file = fileURLToPath(sent.values[0].hints['image-path']);
    const modes = [file, dirname(file)].map((each) => statSync(each).mode & 0o777);
    expect([readFileSync(file), modes, dirname(dirname(file))]).to.eql([toPng(pixel(0)), [0o600, 0o700], runtime]);
    for (let red = 1; red < 40; red++) await shown.update({ image: toPng(pixel(red)) });
    expect([
      readdirSync(dirname(file)).length,
      existsSync(fileURLToPath(sent.values.at(-1).hints['image-path'])),
    ]).to.eql([16, true]);
    await shown.close();
    await rejection(notify(bus, { summary: 'a\0', image: toPng(pixel(0)) }), MarshalError);
    expect(readdirSync(runtime)).to.eql([]);
  });

  it('removes that file if the process exits first', async () => {
    const source = `import { connect } from 'dbus-rx';
      import { notify } from 'dbus-rx/notifications';
      await notify(await connect(process.env.ADDRESS), { summary: 'a', image: Buffer.from(process.env.PNG, 'hex') });
      process.exit();`;
    await runScript(source, { ADDRESS: daemon.address, PNG: toPng(pixel(0)).toString('hex') });
    expect([sent.values[0].hints['image-path'].includes(runtime), readdirSync(runtime)]).to.eql([true, []]);
  });

  it("emits a resident notification's own clicks, also those before the first subscriber, until an abort", async () => {
    const controller = new AbortController();
    const shown = await notify(bus, { summary: 'a', hints: { resident: true }, signal: controller.signal });
    await exported.emit('ActionInvoked', 1, 'early');
    await shown.outcome;
    const [first, second] = [record(shown.actions), record(shown.actions)];
    for (const [id, action] of [
      [2, 'other'],
      [1, 'next'],
      [1, 'next'],
    ])
      await exported.emit('ActionInvoked', id, action);
    await first.count(3);
    await shown.update({ summary: 'b' });
    controller.abort();
    await closed.count(1);
    await roundTrip(bus);
    expect([first.values, second.values, first.completed]).to.eql([['early', 'next', 'next'], ['next', 'next'], true]);
    expect([sent.values.at(-1).summary, await rulesOnBus(bus)]).to.eql(['b', []]);
  });
});
