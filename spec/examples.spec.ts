import { expect } from 'chai';
import { Variant } from '../lib/index.js';
import { startDaemon } from './rigs/daemon.js';
import { bothBuses, TEMPLATES } from './rigs/mock.js';
import { launch, needs, ROOT } from './rigs/programs.js';

describe('the example', () => {
  needs('dbus-daemon', 'python', 'dbusmock');
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));
  const start = (name) =>
    launch(process.execPath, ['--import=tsx/esm', `examples/${name}.ts`], { cwd: ROOT, env: bothBuses(daemon) });

  it('notify awaits the action of its own notification', async () => {
    const mock = await TEMPLATES.notifications(daemon);
    const { nextLine, exited } = start('notify');
    expect(await nextLine()).to.equal('showing notification 1');
    for (const [id, action] of [
      [2, 'no'],
      [1, 'yes'],
    ])
      await mock.at().EmitSignal('', 'ActionInvoked', 'us', [new Variant('u', id), action]);
    expect([await nextLine(), await exited]).to.eql(['you chose yes', [0, null]]);
  });

  it('battery follows UPower', async () => {
    const device = (await TEMPLATES.upower(daemon)).at('/org/freedesktop/UPower/devices/DisplayDevice');
    const report = (percentage, state) =>
      device.UpdateProperties('org.freedesktop.UPower.Device', {
        Percentage: new Variant('d', percentage),
        State: new Variant('u', state),
      });
    await report(80, 2);
    const { nextLine } = start('battery');
    expect(await nextLine()).to.equal('80%, discharging');
    await report(81, 1);
    expect(await nextLine()).to.equal('81%, charging');
  });

  it('bluetooth lists devices live', async () => {
    const mock = await TEMPLATES.bluez(daemon);
    const control = (...args) => mock.control('org.bluez.Mock', ...args);
    await control('AddAdapter', 'ss', 'hci0', 'host');
    await control('AddDevice', 'sss', 'hci0', '00:00:00:00:00:01', 'Mouse');
    const { nextLine } = start('bluetooth');
    expect([await nextLine(), await nextLine()]).to.eql(['devices: 1', 'known 00:00:00:00:00:01 Mouse, -79 dBm']);
    await control('AddDevice', 'sss', 'hci0', '00:00:00:00:00:02', 'Speaker');
    expect(await nextLine()).to.equal('added 00:00:00:00:00:02 Speaker, -79 dBm');
    await control('ConnectDevice', 'ss', 'hci0', '00:00:00:00:00:02');
    expect(await nextLine()).to.equal('changed 00:00:00:00:00:02 Speaker, -79 dBm, connected');
  });

  it('portal gets a Response that comes before the reply', async () => {
    await daemon.startService('org.freedesktop.portal.Desktop');
    const { nextLine, exited } = start('portal');
    expect([await nextLine(), await exited]).to.eql(['saved as file:///screenshot.png', [0, null]]);
  });
});
