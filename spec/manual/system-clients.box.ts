// box: systemd logind networkmanager upower avahi polkit
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { ownerOf, system } from '../rigs/in-box.js';
import { AS_NOBODY, installService, NODE, PROJECT, shareProject, waitForAction } from '../rigs/installed-service.js';
import { firstProgramOf, patternOf, startFirstProgram, textOf } from '../rigs/manual.js';
import { rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';

before(shareProject);

describe("the manual's first program", () => {
  it('for systemd starts a service and prints its state', async () => {
    expect(await startFirstProgram('docs/clients/systemd.md').nextLine()).to.equal('active running');
  });

  it('for logind takes a lock', async () => {
    expect(await startFirstProgram('docs/clients/login.md').nextLine()).to.equal('copying');
    expect(await run('systemd-inhibit', ['--list'])).to.include('A backup is running');
  });

  it('for UPower prints the battery', async () => {
    expect(await startFirstProgram('docs/clients/upower.md').nextLine()).to.match(/^\d+%, \w+/);
  });

  it('for Avahi finds the service that it publishes', async () => {
    expect(await startFirstProgram('docs/clients/avahi.md').nextLine()).to.equal('Wiki at box.local:8080');
  });

  it('for writing a client prints the time zone', async () => {
    launch('/lib/systemd/systemd-timedated', []);
    await ownerOf(await system(), 'org.freedesktop.timedate1');
    const zone = await run('timedatectl', ['show', '--value', '--property=Timezone']);
    expect(await startFirstProgram('docs/clients/writing.md').nextLine()).to.equal(zone);
  });

  it('for a system service lets root post a notice, and refuses another user', async () => {
    const [NAME, ACTION] = ['org.example.NoticeBoard', 'org.example.noticeboard.post'];
    mkdirSync('/run/app/node_modules', { recursive: true });
    symlinkSync(PROJECT, '/run/app/node_modules/dbus-rx');
    writeFileSync('/run/app/main.mjs', firstProgramOf('docs/system-service.md'));
    await installService(NAME, [NODE, '/run/app/main.mjs'], '--action', ACTION);
    await waitForAction(await system(), ACTION);

    const post = ['call', NAME, '/org/example/NoticeBoard', NAME, 'Post', 's'];
    await run('busctl', [...post, 'Hello']);
    await rejection(run('setpriv', [...AS_NOBODY, 'busctl', ...post, 'Bye']));
    expect(readFileSync('/var/lib/notice-board', 'utf8')).to.equal('Hello');
  });
});

describe('the troubleshooting page', () => {
  const LOGIND = "destination: 'org.freedesktop.login1', path: '/org/freedesktop/login1'";
  for (const [heading, action] of [
    [
      'The name … was not provided by any .service files',
      "call({ destination: 'org.example.Absent', path: '/', member: 'Get' })",
    ],
    ['… is not allowed to own the service "…" due to security policies', "requestName('org.example.Mine')"],
    ['Rejected send message', `call({ ${LOGIND}, interface: 'org.example.Other', member: 'Get' })`],
    [
      'Interactive authentication required.',
      `call({ ${LOGIND}, interface: 'org.freedesktop.login1.Manager', member: 'SetWallMessage', signature: 'sb', body: ['a', true] })`,
    ],
  ]) {
    it(`quotes the message "${heading}"`, async () => {
      const script = `const bus = await (await import('dbus-rx')).systemBus(); await bus.${action}; await bus.close()`;
      const failing = run('setpriv', [...AS_NOBODY, NODE, '--input-type=module', '--eval', script], { cwd: PROJECT });
      expect((await rejection(failing)).stderr).to.match(new RegExp(patternOf(heading)));
      expect(textOf('docs/troubleshooting.md')).to.include(`### \`${heading}\``);
    });
  }
});
