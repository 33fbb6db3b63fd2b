// vm: bluez
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { Adapter, advertise, Device, discover, fullUuid } from '../../lib/clients/bluez/index.js';
import { CallTimeoutError, DBusError } from '../../lib/index.js';
import {
  bluetoothctl,
  connect,
  guest,
  PERIPHERAL,
  restartBluetoothd,
  serve,
  slowIt,
  SLOWLY,
} from '../rigs/bluetooth.js';
import { afterTest } from '../rigs/cleanup.js';
import { system } from '../rigs/in-box.js';
import { blocksOf, startFirstProgram } from '../rigs/manual.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, ROOT } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';

const NOT_CONNECTED = 'org.bluez.Error.NotConnected';
const READABLE = [{ uuid: '2a38', read: () => [1] }];

describe('a central, on the real bluetoothd,', function () {
  this.timeout(4 * SLOWLY);
  let bus;
  beforeEach(async () => {
    await restartBluetoothd();
    bus = await system();
  });

  /** Makes BlueZ know the device, which is then out of range. */
  async function goOutOfRange() {
    const served = await serve(READABLE);
    await (await connect(bus)).close();
    await served.close();
  }

  /** Resolves when some program has called `Connect` as often as `count` says. */
  async function watchConnects() {
    const calls = await bus.monitor(["member='Connect'"]).open();
    return async (count) => {
      while (count > 0) if ((await calls.next()).value.message.member === 'Connect') count--;
    };
  }

  it('reads, writes in order, and gets 1,000 notifications of one tick complete and in order', async () => {
    const [written, beats] = [[], new Subject()];
    await serve([
      { uuid: '2a37', notify: beats },
      { uuid: '2a39', read: () => written, write: ([byte]) => void written.push(byte) },
    ]);
    const device = await connect(bus);
    const [rate, control] = ['2a37', '2a39'].map((uuid) => device.characteristic(uuid));
    const buffer = Buffer.of(0);
    const results = await Promise.all([...[1, 2, 3].map((byte) => control.write(buffer.fill(byte))), control.read()]);
    expect([[...results[3]], rate.flags, control.flags, rate.mtu > 23]).to.eql([
      [1, 2, 3],
      ['notify'],
      ['read', 'write'],
      true,
    ]);

    const values = record(rate.values, (value) => value.readUInt16LE());
    await (await rate.values.open()).return();
    const [configuration] = rate.descriptors;
    expect([configuration.uuid, [...(await configuration.read())], beats.observed]).to.eql([
      fullUuid('2902'),
      [1, 0],
      true,
    ]);
    const sent = Array.from({ length: 1000 }, (_, index) => index >> 1);
    for (const number of sent) beats.next([number & 255, number >> 8]);
    expect(await values.count(1000, SLOWLY)).to.eql(sent);
  });

  it("runs the manual's first program against the manual's heart-rate monitor", async () => {
    const monitor = blocksOf('docs/clients/bluez.md').find(({ code }) => code.includes('await servePeripheral')).code;
    // Both would choose the first adapter.
    const source = monitor.replace("name: 'Strap'", "$&, adapter: 'hci1'");
    launch(process.execPath, ['--input-type=module', '--eval', source], { cwd: ROOT });
    expect(await startFirstProgram('docs/clients/bluez.md').nextLine()).to.equal('72 beats a minute');
  });

  slowIt("reads, writes and hears bluetoothctl's peripheral", async () => {
    const theirs = await bluetoothctl(PERIPHERAL);
    await theirs.type('gatt.register-service 0xfff0', 'Primary');
    await theirs.type('yes\ngatt.register-characteristic 0xfff1 read,write,notify', 'Enter value');
    await theirs.type('7 8\ngatt.register-application', 'Application registered');
    await theirs.type('advertise.discoverable on\nadvertise on', 'Advertising object registered');
    const value = (await connect(bus)).characteristic('fff1');
    expect([...(await value.read())]).to.eql([7, 8]);
    const values = await value.values.open();
    await value.write([9, 10]);
    expect([...(await values.next()).value]).to.eql([9, 10]);
  });

  slowIt('finds a beacon by the UUID of its service data, and takes a strength of 127 for unknown', async () => {
    const data = { serviceData: { feaa: [1] }, manufacturerData: { 0xffff: [2] } };
    const beacon = await advertise(await system(), { adapter: 'hci1', ...data });
    afterTest(() => beacon.close());
    const found = record(discover(bus, { adapter: 'hci0', uuids: ['feaa'] }));
    const [{ device }] = await found.count(1, SLOWLY);
    expect([device.ServiceData, device.ManufacturerData, device.RSSI]).to.eql([
      { [fullUuid('feaa')]: Buffer.of(1) },
      new Map([[0xffff, Buffer.of(2)]]),
      undefined,
    ]);
    const near = record(discover(bus, { rssi: -100 }));
    await record(discover(bus)).count(1, SLOWLY);
    expect(near.values).to.eql([]);
  });

  slowIt('takes turns with the writes of another program', async () => {
    const written = [];
    await serve([{ uuid: '2a39', write: ([byte]) => void written.push(byte) }]);
    const controls = await Promise.all(
      [bus, await system()].map(async (each) => (await connect(each)).characteristic('2a39')),
    );
    await Promise.all([1, 2, 3, 4, 5, 6].map((byte) => controls[byte % 2].write([byte])));
    expect([0, 1].map((rest) => written.filter((byte) => byte % 2 === rest))).to.eql([
      [2, 4, 6],
      [1, 3, 5],
    ]);
  });

  slowIt('gets a lasting connection while an earlier one is being closed', async () => {
    await serve(READABLE);
    const closing = (await connect(bus)).close();
    const device = await connect(await system());
    await closing;
    expect([...(await device.characteristic('2a38').read())]).to.eql([1]);
  });

  slowIt('goes on connecting when another program abandons its attempt', async () => {
    await goOutOfRange();
    const [controller, connects] = [new AbortController(), await watchConnects()];
    const theirs = rejection(connect(await system(), { signal: controller.signal }));
    await connects(1);
    const ours = connect(bus);
    await connects(1);
    controller.abort();
    await theirs;
    await serve(READABLE);
    expect([...(await (await ours).characteristic('2a38').read())]).to.eql([1]);
  });

  slowIt('tries again when the kernel gives up, and stops at its own timeout', async () => {
    await goOutOfRange();
    await rejection(connect(bus, { timeout: 1000 }), CallTimeoutError, 'did not connect');
    const connects = await watchConnects();
    const ours = connect(bus, { timeout: Infinity });
    await connects(2);
    await serve(READABLE);
    await ours;
  });

  slowIt('has the device although Connected is never announced, and hears it disconnect', async () => {
    await goOutOfRange();
    const connects = await watchConnects();
    const connecting = connect(bus);
    await connects(1);
    // The device comes into range while bluetoothd is stopped.
    afterTest(() => guest('sh', '-c', 'sleep 1 | btmgmt -i 1 rm-adv 1'));
    await guest(
      'sh',
      '-c',
      'p=$(cat /run/vm/bluetoothd); kill -STOP $p; sleep 2 | btmgmt -i 1 add-adv -c -g 1; kill -CONT $p',
    );
    const device = await connecting;
    const states = record(device.state);
    expect(states.values[0].Connected).to.equal(true);
    await device.proxy.Disconnect();
    expect((await states.ended(SLOWLY)).errorName).to.equal(NOT_CONNECTED);
  });

  slowIt('shares a device that does classic Bluetooth too with a second program', async () => {
    afterTest(() => guest('sh', '-c', 'sleep 1 | btmgmt -i 1 rm-adv 1'));
    await guest('sh', '-c', 'sleep 1 | btmgmt -i 1 add-adv -c -d 020102 1');
    const devices = [await connect(bus), await connect(await system())];
    for (const device of devices) expect(await device.characteristic('2a50').read()).to.have.length(7);
  });

  slowIt('errors values and reads when the device removes a service', async () => {
    // With several ATT channels, bluetoothd 5.66 sometimes fails to subscribe to Service Changed.
    await restartBluetoothd('Channels=1');
    const served = await serve([{ uuid: '2a37', read: () => [1], notify: new Subject() }]);
    const rate = (await connect(bus)).characteristic('2a37');
    const values = record(rate.values);
    await (await rate.values.open()).return();
    await served.close();
    expect((await values.ended(SLOWLY)).message).to.include('changed its services');
    await rejection(rate.read(), DBusError, 'changed its services');
    expect((await record(rate.values).ended(SLOWLY)).errorName).to.equal('org.bluez.Error.DoesNotExist');
  });

  slowIt('scans for several programs that start together', async () => {
    const { Powered } = bus.proxy(Adapter).$properties;
    await Powered.set(false);
    const programs = await Promise.all([1, 2, 3, 4].map(() => system()));
    const logs = programs.map((each) => record(discover(each, { adapter: 'hci0' })));
    await Promise.all(
      programs.map((each) =>
        discover(each, { adapter: 'hci0' })
          .open()
          .then((queue) => queue.return()),
      ),
    );
    await Powered.set(true);
    // A further subscriber is ready only once its program's scan has started.
    await Promise.all(programs.map((each) => discover(each, { adapter: 'hci0' }).open()));
    await serve(READABLE);
    for (const log of logs) expect((await log.count(1, SLOWLY))[0].device.Address).to.equal(PERIPHERAL);
  });

  // This is last, because bluetoothd 5.66 crashes once the read that it cuts off gets its answer.
  slowIt('rejects a read that a disconnection cuts off with NotConnected', async () => {
    const asked = deferred();
    await serve([{ uuid: '2a38', read: ({ device }) => (asked.resolve(device), new Promise(() => {})) }]);
    const characteristic = (await connect(bus)).characteristic('2a38');
    const reads = [characteristic.read(), characteristic.read()].map((read) => rejection(read));
    await bus.proxy(Device, { destination: 'org.bluez', path: await asked.promise }).Disconnect();
    expect((await Promise.all(reads)).map(({ errorName }) => errorName)).to.eql([NOT_CONNECTED, NOT_CONNECTED]);
  });
});
