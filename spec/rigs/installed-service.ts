// For boxed tests: installs services as the manual says, in the box's private /usr.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Authority } from '../../lib/clients/polkit/index.js';
import { DBusError } from '../../lib/index.js';
import { AWKWARD_WORDS, callAroundIdleExit, callIdle, commandOf, IDLE } from './activation.js';
import { tempFolder } from './cleanup.js';
import { commandOn } from './command.js';
import { ownerOf, system } from './in-box.js';
import { rejection } from './outcomes.js';
import { ROOT, run } from './programs.js';
import { waitFor } from './wait.js';

export const AS_NOBODY = ['--reuid=nobody', '--regid=nogroup', '--clear-groups'];

/** The project and Node may be in a home folder, so they are mounted where every user can read them. */
export const PROJECT = '/run/project';
export const NODE = '/run/node';

export async function shareProject() {
  mkdirSync(PROJECT);
  writeFileSync(NODE, '');
  await run('mount', ['--rbind', ROOT, PROJECT]);
  await run('mount', ['--bind', process.execPath, NODE]);
}

/** Generates a service's files, and runs the commands that `service-files` prints. */
export async function installService(name, words, ...flags) {
  const args = [name, '--system', '--exec', commandOf(words), '--out', tempFolder(), ...flags];
  const [{ install }] = await commandOn('').json('service-files', ...args);
  const hasSystemd = await (await system()).daemon.NameHasOwner('org.freedesktop.systemd1');
  for (const line of install.filter((each) => hasSystemd || !each.includes('systemctl')))
    await run('sh', ['-c', line.replace(/^sudo /, '')]);
  // dbus-broker's launcher finishes reloading in the background, and polkit watches its folder.
  const bus = await system();
  await waitFor('the activation file', async () => (await bus.daemon.ListActivatableNames()).includes(name));
}

export async function waitForAction(bus, id) {
  const find = async () => (await bus.proxy(Authority).EnumerateActions('')).find((action) => action.id === id);
  return waitFor(`polkit to read ${id}`, find);
}

/** The tests of a system service that hold however the bus starts it. `expectStarter(pid)` checks who has. */
export function describeActivation(title, expectStarter) {
  describe(title, function () {
    this.timeout(120_000);
    const IDLE_EXIT = 100;
    const ACTION = 'org.example.idle.use';
    let bus;

    before(async () => {
      await shareProject();
      // By default, systemd gives up on a unit that starts more than five times in ten seconds.
      mkdirSync(`/run/systemd/user/${IDLE}.service.d`, { recursive: true });
      writeFileSync(`/run/systemd/user/${IDLE}.service.d/often.conf`, '[Unit]\nStartLimitIntervalSec=0\n');
      const command = [NODE, join(PROJECT, 'spec/rigs/idle-service.js'), 'system', `${IDLE_EXIT}`, ...AWKWARD_WORDS];
      await installService(IDLE, command, '--run-as', 'daemon', '--action', ACTION);
    });
    beforeEach(async () => (bus = await system()));

    it('is started with exactly the words of its command', async () => {
      const keptBusy = callIdle(bus, 'Pid', 'u', 500);
      expect(await callIdle(bus, 'Arguments')).to.eql(AWKWARD_WORDS);
      await expectStarter(await callIdle(bus, 'Pid', 'u', 0));
      await keptBusy;
    });

    it('runs as its user, and lets root through polkit but not nobody', async () => {
      await waitForAction(bus, ACTION);
      const call = ['call', '--allow-interactive-authorization=no', IDLE, '/', IDLE, 'Guarded', 's', ACTION];
      expect(await run('busctl', call)).to.equal(`u ${await run('id', ['-u', 'daemon'])}`);
      const { stderr } = await rejection(run('setpriv', [...AS_NOBODY, 'busctl', ...call]));
      expect(stderr).to.include('needs authentication');
    });

    it('has a name that not even root may own', async () => {
      await ownerOf(bus, IDLE, (owner) => owner === undefined);
      expect((await rejection(bus.requestName(IDLE), DBusError)).errorName).to.match(/AccessDenied$/);
    });

    it('loses none of 700 calls around its idle exit', () => callAroundIdleExit(bus, IDLE_EXIT));
  });
}
