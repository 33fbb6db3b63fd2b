// box: polkit
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import ts from 'typescript';
import { IDLE } from '../rigs/activation.js';
import { system } from '../rigs/in-box.js';
import {
  AS_NOBODY,
  describeActivation,
  installService,
  NODE,
  PROJECT,
  waitForAction,
} from '../rigs/installed-service.js';
import { rejection } from '../rigs/outcomes.js';
import { run } from '../rigs/programs.js';

describeActivation('a system service that dbus-daemon starts', (pid) => {
  expect(readFileSync(`/proc/${pid}/environ`, 'utf8')).to.include('DBUS_STARTER_BUS_TYPE=system');
});

describe('the generated files', () => {
  it('have a unit about which systemd-analyze has nothing to say', async () => {
    expect(await run('sh', ['-c', `systemd-analyze verify /usr/lib/systemd/system/${IDLE}.service 2>&1`])).to.equal('');
  });

  it('give polkit the text of an action as it is', async () => {
    const [id, message] = ['org.example.a&b<"c">\'%d $e\nf', 'Save <all> of "it" & 100%\tof $HOME?'];
    await installService('org.example.Text', ['/bin/true'], '--action', `${id}=${message}`);
    expect((await waitForAction(await system(), id)).message).to.equal(message);
  });
});

describe('the example of a system service', () => {
  it('lets root post a notice that another user can read after a restart, but not replace', async () => {
    const NAME = 'org.example.NoticeBoard';
    const source = readFileSync(`${PROJECT}/examples/system-service.ts`, 'utf8');
    await run('sh', ['-c', `mkdir -p /run/app/node_modules && ln -s ${PROJECT} /run/app/node_modules/dbus-rx`]);
    writeFileSync(
      '/run/app/main.mjs',
      ts.transpile(source, { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022 }),
    );
    await installService(NAME, [NODE, '/run/app/main.mjs'], '--action', 'org.example.noticeboard.post');
    await waitForAction(await system(), 'org.example.noticeboard.post');

    const board = [NAME, '/org/example/NoticeBoard', NAME];
    const asNobody = (...args) => run('setpriv', [...AS_NOBODY, 'busctl', ...args]);
    await run('busctl', ['call', ...board, 'Post', 's', 'Hello']);
    await rejection(asNobody('call', ...board, 'Post', 's', 'Bye'));
    process.kill(await (await system()).daemon.GetConnectionUnixProcessID(NAME), 'SIGTERM');
    expect(await asNobody('get-property', ...board, 'Notice')).to.equal('s "Hello"');
  });
});
