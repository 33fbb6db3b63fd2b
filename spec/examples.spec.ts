import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { Variant } from '../lib/index.js';
import { startDaemon } from './rigs/daemon.js';
import { bothBuses, TEMPLATES } from './rigs/mock.js';
import { launch, need, ROOT, run } from './rigs/programs.js';

describe('npm start', () => {
  it('runs its example with only Node installed', async () => {
    const printed = await run(process.execPath, ['examples/start.js'], { cwd: ROOT, env: { PATH: '' } });
    expect(printed.split('\n')).to.include.members([
      'owner: none',
      'property: 100 °C',
      'call: Heat(40) gave 60',
      'signal: tea time',
    ]);
  });
});

describe('the example', () => {
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));
  const start = (name) =>
    launch(process.execPath, ['--import=tsx/esm', `examples/${name}.ts`], { cwd: ROOT, env: bothBuses(daemon) });

  it('notify prints the action chosen on its own notification, and ignores others', async () => {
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

  it('battery prints each change that UPower reports', async () => {
    const device = (await TEMPLATES.upower(daemon)).at('/org/freedesktop/UPower/devices/DisplayDevice');
    const setBattery = (percentage, state) =>
      device.UpdateProperties('org.freedesktop.UPower.Device', {
        IsPresent: new Variant('b', true),
        Percentage: new Variant('d', percentage),
        State: new Variant('u', state),
      });
    await setBattery(80, 2);
    const { nextLine } = start('battery');
    expect(await nextLine()).to.equal('80%, discharging');
    await setBattery(81, 1);
    expect(await nextLine()).to.equal('81%, charging');
  });

  it('bluetooth prints each device that is added or changed', async () => {
    const mock = await TEMPLATES.gatt(daemon);
    await mock.addPeripheral('00:00:00:00:00:01', 'Mouse');
    const { nextLine } = start('bluetooth');
    expect(await nextLine()).to.equal('added 00:00:00:00:00:01 Mouse, -60 dBm');
    const path = await mock.addPeripheral('00:00:00:00:00:02', 'Speaker');
    expect(await nextLine()).to.equal('added 00:00:00:00:00:02 Speaker, -60 dBm');
    await mock.at(path).UpdateProperties('org.bluez.Device1', { Connected: new Variant('b', true) });
    expect(await nextLine()).to.equal('changed 00:00:00:00:00:02 Speaker, -60 dBm, connected');
  });

  it('player obeys playerctl, when compiled with TypeScript instead of tsx', async () => {
    need('playerctl');
    const source = readFileSync(join(ROOT, 'examples/player.ts'), 'utf8');
    const { outputText } = ts.transpileModule(source, { compilerOptions: { target: 'es2022', module: 'es2022' } });
    const env = { DBUS_SESSION_BUS_ADDRESS: daemon.address };
    const player = launch(process.execPath, ['--input-type=module', '--eval', outputText], { cwd: ROOT, env });
    await player.nextLine();
    const playerctl = (...args) => run('playerctl', args, { env });
    expect([await playerctl('--list-all'), await playerctl('status')]).to.eql(['example', 'Stopped']);

    const following = launch('playerctl', ['--follow', 'metadata', '--format', '{{status}}: {{title}} by {{artist}}'], {
      env,
    });
    const skipToLine = async (line) => {
      while ((await following.nextLine()) !== line);
    };
    await skipToLine('Stopped: Sine by Oscillator');
    await playerctl('play');
    await skipToLine('Playing: Sine by Oscillator');
    await playerctl('next');
    await skipToLine('Playing: Square by Oscillator');
    await playerctl('volume', '0.25');
    await playerctl('pause');
    await playerctl('position', '30');
    expect([await playerctl('volume'), await playerctl('position'), await playerctl('status')]).to.eql([
      '0.250000',
      '30.000000',
      'Paused',
    ]);
  });

  it('inhibit takes a logind lock, and releases it on Enter', async () => {
    const mock = await TEMPLATES.logind(daemon);
    const locks = () => mock.control('org.freedesktop.login1.Manager', 'ListInhibitors', '');
    const { nextLine, child, exited } = start('inhibit');
    expect(await nextLine()).to.match(/^holding the lock/);
    expect((await locks()).map(([what, who]) => [what, who])).to.eql([['sleep', 'dbus-rx']]);
    child.stdin.write('\n');
    expect([await nextLine(), await exited]).to.eql(['released', [0, null]]);
  });

  it('portal receives a Response signal that comes before the reply', async () => {
    await daemon.startService('org.freedesktop.portal.Desktop');
    const { nextLine, exited } = start('portal');
    expect([await nextLine(), await exited]).to.eql(['saved as file:///screenshot.png', [0, null]]);
  });
});
