// vm: bluez
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import {
  Adapter,
  advertise,
  AdvertisingManager,
  Agent,
  AttError,
  Device,
  discover,
  forget,
  pair,
} from '../../lib/clients/bluez/index.js';
import { DBusError } from '../../lib/index.js';
import {
  bluetoothctl,
  CENTRAL,
  connect,
  guest,
  PERIPHERAL,
  restartBluetoothd,
  serve,
  SLOWLY,
} from '../rigs/bluetooth.js';
import { afterTest } from '../rigs/cleanup.js';
import { system } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { deferred } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const HCI1 = { path: '/org/bluez/hci1' };
const DEVICE = `/org/bluez/hci0/dev_${PERIPHERAL.replaceAll(':', '_')}`;

describe('on the real bluetoothd,', function () {
  this.timeout(4 * SLOWLY);
  let bus;
  beforeEach(async () => {
    await restartBluetoothd();
    bus = await system();
  });
  const instances = () => bus.proxy(AdvertisingManager, HCI1).$properties.ActiveInstances.get();

  describe('servePeripheral', () => {
    it("is found, read, written and heard by bluetoothctl's central, and subscribes only while that listens", async () => {
      const [beats, written] = [new BehaviorSubject([0, 72]), deferred()];
      await serve([{ uuid: '2a37', read: () => [0, 60], write: (...args) => written.resolve(args), notify: beats }]);
      const theirs = await bluetoothctl(CENTRAL);
      await theirs.type('scan on', `Device ${PERIPHERAL}`);
      await theirs.type(`connect ${PERIPHERAL}`, 'ServicesResolved: yes');
      await theirs.type(`info ${PERIPHERAL}`, 'Heart Rate');
      await theirs.type('gatt.select-attribute 00002a37-0000-1000-8000-00805f9b34fb\ngatt.read', '00 3c');
      await theirs.type('gatt.write "1 2"', 'write');
      const [value, { address, mtu }] = await written.promise;
      expect([[...value], address, mtu > 23, beats.observed]).to.eql([[1, 2], CENTRAL, true, false]);
      await theirs.type('gatt.notify on', '00 48');
      await theirs.type('gatt.notify off', 'Notify stopped');
      await waitFor('the last central to leave', () => !beats.observed, SLOWLY);
    });

    it('handles offsets, and turns what is thrown into ATT errors', async () => {
      const [errors, thrown] = [
        [],
        [new AttError('not-permitted'), new AttError('invalid-length'), new AttError(0x85), new RangeError('bug')],
      ];
      let [stored, reads] = [Buffer.alloc(0), 0];
      const long = { uuid: 'fff1', read: () => (reads++, stored), write: (value) => void (stored = value) };
      const failing = {
        uuid: 'fff2',
        write: ([index]) => Promise.reject(thrown[index]),
        read: () => Buffer.alloc(513),
      };
      // At the smallest MTU that bluetoothd can start with, every long value travels in pieces.
      await restartBluetoothd('ExchangeMTU=48');
      await serve([long, failing], { onError: (error) => errors.push(error.message) });
      const device = await connect(bus);
      const [value, refusing] = ['fff1', 'fff2'].map((uuid) => device.characteristic(uuid));
      const bytes = Buffer.from(Array.from({ length: 500 }, (_, index) => index & 255));
      await value.write(bytes);
      expect([value.mtu, stored, await value.read(), reads]).to.eql([48, bytes, bytes, 1]);
      await value.write([9], { offset: 2 });
      expect([[...(await value.read())], [...(await value.read({ offset: 1 }))]]).to.eql([
        [0, 1, 9],
        [1, 9],
      ]);
      await rejection(value.read({ offset: 4 }), DBusError, 'Invalid offset');
      for (const [index, message] of ['not permitted', 'Invalid Length', '0x85', '0x0e'].entries())
        await rejection(refusing.write([index]), DBusError, message);
      await rejection(refusing.read(), DBusError, '0x0e');
      expect(errors).to.have.length(2).and.include('bug');
    });

    it('comes back after a restart of bluetoothd and of the adapter, as a beacon does, and both go on closing', async () => {
      const served = await serve([{ uuid: '2a38', read: () => [1] }]);
      const beacon = await advertise(await system(), { adapter: 'hci1', name: 'Shed' });
      const { Powered } = bus.proxy(Adapter, HCI1).$properties;
      const count = (wanted) => waitFor(`${wanted} advertisements`, async () => (await instances()) === wanted, SLOWLY);
      await guest('bash', '-c', 'stop bluetoothd; start_bluetoothd');
      await count(2);
      await Powered.set(false);
      await count(0);
      await Powered.set(true);
      await count(2);
      await beacon.close();
      const device = await connect(bus);
      expect([await instances(), [...(await device.characteristic('2a38').read())]]).to.eql([1, [1]]);
      await served.close();
      expect(await instances()).to.equal(0);
    });

    it('sends an advertisement of exactly 31 bytes, and a name of 29', async () => {
      const name = 'n'.repeat(29);
      const beacon = await advertise(bus, {
        adapter: 'hci1',
        connectable: true,
        name,
        uuids: ['180d'],
        manufacturerData: { 1: Buffer.alloc(20, 7) },
      });
      afterTest(() => beacon.close());
      const found = record(discover(bus, { adapter: 'hci0', uuids: ['180d'] }), ({ device }) => device);
      const [device] = await found.count(1, SLOWLY);
      expect(device.ManufacturerData.get(1)).to.eql(Buffer.alloc(20, 7));
    });
  });

  describe('pair', () => {
    const isPaired = () => bus.proxy(Device, { destination: 'org.bluez', path: DEVICE }).$properties.Paired.get();
    const pairUp = (options) => pair(bus, PERIPHERAL, { adapter: 'hci0', ...options });

    /** Serves a value that needs encryption, with bluetoothctl as the device's agent. */
    async function startDevice(capability) {
      await serve([{ uuid: '2a38', read: () => [1], encrypted: true }]);
      const theirs = await bluetoothctl(PERIPHERAL, `--agent=${capability}`);
      await theirs.type('default-agent', 'request successful');
      await theirs.type('pairable on', 'succeeded');
      return theirs;
    }

    it('shows the passkey that the device shows, opens an encrypted value, and is undone by forget', async () => {
      const theirs = await startDevice('DisplayYesNo');
      const confirm = async (passkey) => {
        await theirs.shows(`Confirm passkey ${passkey}`);
        void theirs.type('yes', '');
        return true;
      };
      await pairUp({ confirm });
      await pairUp({ confirm: () => false });
      expect([await isPaired(), [...(await (await connect(bus)).characteristic('2a38').read())]]).to.eql([true, [1]]);
      expect([await forget(bus, PERIPHERAL), await forget(bus, PERIPHERAL)]).to.eql([true, false]);
    });

    it('enters the passkey that the device shows', async () => {
      const theirs = await startDevice('DisplayOnly');
      await pairUp({ passkey: async () => (await theirs.shows(/Passkey: (\d{6})/))[1] });
      expect(await isPaired()).to.equal(true);
    });

    it('names the cause if the user declines, or the passkey is wrong', async () => {
      const theirs = await startDevice('DisplayOnly');
      const wrong = async () => (Number((await theirs.shows(/Passkey: (\d{6})/))[1]) + 1) % 1e6;
      await rejection(pairUp({ passkey: wrong }), DBusError, 'the passkey was wrong');
      await Promise.all([CENTRAL, PERIPHERAL].map((address) => forget(bus, address)));
      await rejection(pairUp({ passkey: () => undefined }), DBusError, 'the user has declined');
      expect(await isPaired()).to.equal(false);
    });

    it('answers only bluetoothd while it waits for a person, and cancels at an abort', async () => {
      const theirs = await startDevice('DisplayYesNo');
      const [controller, asked] = [new AbortController(), deferred()];
      const agents = await bus.monitor(["member='RegisterAgent'"]).open();
      const confirm = (_, { signal }) => (asked.resolve(signal), new Promise(() => {}));
      const pairing = rejection(pairUp({ confirm, signal: controller.signal }), RangeError);
      const [signal, { sender, body }] = [await asked.promise, (await agents.next()).value.message];
      await rejection(
        bus.proxy(Agent, { destination: sender, path: body[0] }).RequestAuthorization(DEVICE),
        DBusError,
        'another pairing',
      );
      controller.abort(new RangeError());
      await pairing;
      await theirs.shows('Request canceled|Connected: no');
      expect([signal.aborted, await isPaired(), await bus.daemon.NameHasOwner(sender)]).to.eql([true, false, false]);
    });
  });
});
