// box: upower
import { spawn } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as client from '../../lib/clients/upower/index.js';
import { parseIntrospection } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectDebian12Members, expectSameMembers } from '../rigs/definitions.js';
import { ownerOf, system } from '../rigs/in-box.js';
import { record, recordWarnings } from '../rigs/outcomes.js';

const { battery, Device, devices, KbdBacklight, UPower } = client;
const NAME = UPower.at.destination;
const LAPTOP = '/run/box/devices';
const DESKTOP = '/run/box/desktop';
const UPOWERD = ['/usr/libexec/upowerd', '--debug'];

const typesIn = (list) => list?.map(({ Type }) => Type).sort();

describe('UPower, on upowerd,', () => {
  let bus;
  const pid = () => bus.daemon.GetConnectionUnixProcessID(NAME);

  // umockdev-run ends with its daemon and takes its /sys along, so `stopService` could not start it again.
  async function stop() {
    if (!(await bus.daemon.NameHasOwner(NAME))) return;
    process.kill(await pid(), 'SIGKILL');
    await ownerOf(bus, NAME, (owner) => owner === undefined);
  }
  async function start(machine) {
    const env = { ...process.env, TMPDIR: '/run/box' };
    spawn('umockdev-run', ['--device', machine, '--', ...UPOWERD], { env, stdio: 'ignore' }).unref();
    await ownerOf(bus, NAME);
  }
  async function setBattery(attributes) {
    const [, root] = /UMOCKDEV_DIR=([^\0]+)/.exec(readFileSync(`/proc/${await pid()}/environ`, 'utf8'));
    for (const [name, value] of Object.entries(attributes)) writeFileSync(`${root}/sys/devices/BAT0/${name}`, value);
    await bus.proxy(Device, { path: '/org/freedesktop/UPower/devices/battery_BAT0' }).Refresh();
  }

  before(() => writeFileSync(DESKTOP, `${readFileSync(LAPTOP, 'utf8').split('\n\n')[0]}\n`));
  beforeEach(async () => {
    bus = await system();
    await stop();
  });

  it('is defined as the daemon has it, and the backlight as its XML does', async () => {
    await start(LAPTOP);
    expect(definitionsIn(client)).to.have.length(3);
    for (const each of [UPower, Device])
      expectDebian12Members(each, (await bus.introspect(each.at)).interfaces, ['EnableChargeThreshold']);
    const xml = readFileSync(`/usr/share/dbus-1/interfaces/${KbdBacklight.name}.xml`);
    expectSameMembers(KbdBacklight, (await parseIntrospection(xml)).interfaces);
  });

  it('gives the battery with its state as a name, then each change', async () => {
    await start(LAPTOP);
    const log = record(battery(bus));
    expect((await log.count(1))[0]).to.eql({
      present: true,
      state: 'discharging',
      percentage: 80,
      secondsToEmpty: 28_800,
      secondsToFull: undefined,
      warningLevel: 'none',
      icon: 'battery-full-symbolic',
    });
    await setBattery({ status: 'Full', energy_now: '100000000' });
    await log.until((values) => values.at(-1).state === 'fully-charged' && values.at(-1).percentage === 100);
    expect(log.values[0].percentage).to.equal(80);
  });

  it('says that a machine has no battery', async () => {
    await start(DESKTOP);
    expect(await record(battery(bus)).count(1)).to.eql([{ present: false }]);
    expect((await record(devices(bus)).count(1)).map(typesIn)).to.eql([['line-power']]);
  });

  it('lists the devices whole, and leaves a list as it was when one changes', async () => {
    await start(LAPTOP);
    const warnings = recordWarnings();
    const log = record(devices(bus));
    const [first] = await log.count(1);
    const copy = structuredClone(first);
    expect(typesIn(first)).to.eql(['battery', 'line-power']);
    await setBattery({ energy_now: '50000000' });
    await log.until((lists) => lists.at(-1).some(({ Percentage }) => Percentage === 50));
    expect(first).to.eql(copy);
    expect(warnings.values).to.eql([]);
  });

  it('is undefined while the daemon is absent or has left, and follows each new one', async () => {
    const [charge, lists] = [record(battery(bus), (now) => now?.present), record(devices(bus), typesIn)];
    const steps = [() => {}, () => start(DESKTOP), stop, () => start(LAPTOP)];
    for (const [index, step] of steps.entries()) {
      await step();
      await Promise.all([charge.count(index + 1), lists.count(index + 1)]);
    }
    expect(charge.values.slice(0, 4)).to.eql([undefined, false, undefined, true]);
    expect(lists.values.slice(0, 4)).to.eql([undefined, ['line-power'], undefined, ['battery', 'line-power']]);
  });

  it('starts a daemon that the bus can start, without calling it absent first', async () => {
    const file = `/usr/share/dbus-1/system-services/${NAME}.service`;
    const command = `/usr/bin/env TMPDIR=/run/box PATH=/usr/bin umockdev-run --device ${LAPTOP} -- ${UPOWERD.join(' ')}`;
    writeFileSync(file, `[D-BUS Service]\nName=${NAME}\nExec=${command}\nUser=root\n`);
    const reload = () =>
      bus.call({
        destination: 'org.freedesktop.DBus',
        path: '/',
        interface: 'org.freedesktop.DBus',
        member: 'ReloadConfig',
      });
    afterTest(() => (rmSync(file), reload()));
    await reload();
    const log = record(battery(bus));
    expect((await log.count(1))[0]).to.include({ present: true, percentage: 80 });
  });

  it('leaves no rule, and completes when the bus is closed', async () => {
    await start(LAPTOP);
    const own = await system();
    const follow = async () => {
      const logs = [record(battery(own)), record(devices(own))];
      await Promise.all(logs.map((log) => log.count(1)));
      return logs;
    };
    for (const log of await follow()) log.stop();
    expect(await rulesOnBus(own)).to.eql([]);
    const logs = await follow();
    await own.close();
    for (const log of logs) expect([await log.ended(), log.values.includes(undefined)]).to.eql([undefined, false]);
  });
});
