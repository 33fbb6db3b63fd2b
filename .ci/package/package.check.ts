import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { firstProgramOf, followPage } from '../../spec/rigs/manual.js';
import { rejection } from '../../spec/rigs/outcomes.js';
import { ROOT, run } from '../../spec/rigs/programs.js';
import { folder, inFolder, install, node, tarball, write } from './installed.js';

const TOOLS = ['ts5@npm:typescript@5.4', 'ts7@npm:typescript@7', 'esbuild@0', 'publint@0', '@arethetypeswrong/cli@0'];
const PRINTS = 'signal: world\nreply: Hello, world';

const example = firstProgramOf('README.md');
const IMPORT = /^import (.*) from (.*);$/gm;
const imports = example.match(IMPORT).join('\n');
const wrapped = `async function main() {${example.replace(IMPORT, '')}}\nvoid main();\n`;

const FILES = {
  'app.mjs': example,
  'app.mts': example,
  'app.cjs': `${imports.replace(IMPORT, 'const $1 = require($2);')}\n${wrapped}`,
  'app.cts': `${imports}\nimport 'dbus-rx/wire';\n${wrapped}`,
};

describe('the installed package', function () {
  this.timeout(600_000);
  const tool = (path) => join(folder, 'tools/node_modules', path);

  before(async () => {
    await install('app', FILES, tarball, '@types/node@20');
    await install('tools', {}, ...TOOLS);
  });

  for (const file of ['app.mjs', 'app.cjs']) {
    it(`runs the README's example as ${file}, with code generation forbidden`, async () => {
      expect(await node('app', '--disallow-code-generation-from-strings', file)).to.equal(PRINTS);
    });
  }

  it('takes a reader through the tutorial', async () => {
    await install('tutorial', {}, tarball);
    await followPage('docs/tutorial.md', join(folder, 'tutorial'));
  });

  it("runs the README's example when installed from a git URL", async () => {
    const files = (await run('git', ['ls-files', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })).split(
      '\n',
    );
    for (const file of files.filter((each) => existsSync(join(ROOT, each))))
      cpSync(join(ROOT, file), join(folder, 'repo', file));
    const git = (...args) =>
      inFolder('repo', 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.org', ...args]);
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'copy']]) await git(...args);
    await install('from-git', FILES, `git+file://${folder}/repo`);
    expect(await node('from-git', 'app.mjs')).to.equal(PRINTS);
  });

  for (const compiler of ['ts5', 'ts7']) {
    it(`is type-checked by ${compiler}, with its own declarations`, async () => {
      cpSync(join(ROOT, 'spec/types'), join(folder, 'app', compiler), { recursive: true });
      write(`app/${compiler}`, { 'package.json': '{ "type": "module" }' });
      const tests = ['values', 'bus', 'proxies', 'services', 'definitions'].map(
        (name) => `${compiler}/${name}.types.ts`,
      );
      const flags = ['--noEmit', '--strict', '--target', 'es2022', '--module', 'nodenext'];
      expect(
        await inFolder('app', process.execPath, [
          tool(`${compiler}/bin/tsc`),
          ...flags,
          'app.mts',
          'app.cts',
          ...tests,
        ]),
      ).to.equal('');
    });
  }

  for (const [format, file] of [
    ['esm', 'app.mjs'],
    ['cjs', 'app.cjs'],
  ]) {
    it(`is bundled by esbuild as ${format}, without koffi`, async () => {
      await inFolder('app', tool('.bin/esbuild'), [
        file,
        '--bundle',
        '--platform=node',
        `--format=${format}`,
        `--outfile=../bundles/${file}`,
      ]);
      expect(await node('bundles', file)).to.equal(PRINTS);
    });
  }

  it('has no koffi, and says what to install when it is needed', async () => {
    expect(existsSync(join(folder, 'app/node_modules/koffi'))).to.be.false;
    const script = `require('dbus-rx').sessionBus({ unixFds: true }).catch((error) => console.log(error.code, error.message))`;
    expect(await node('app', '--eval', script)).to.match(/^ERR_DBUS_CONNECT .*npm install koffi/);
  });

  it('has its entry points and its command, and nothing else', async () => {
    const script = `import('dbus-rx').then(async ({ Variant }) => {
      const bus = await require('dbus-rx/testing').startBus();
      console.log(Variant === require('dbus-rx/wire').Variant, await bus.close());
    })`;
    expect(await node('app', '--eval', script)).to.equal('true undefined');
    expect(await node('app', 'node_modules/.bin/dbus-rx', 'list')).to.include('org.freedesktop.DBus');
    await rejection(node('app', '--eval', "require('dbus-rx/dist/index.js')"), Error, 'ERR_PACKAGE_PATH_NOT_EXPORTED');
  });

  it('is clean by publint and by attw', async () => {
    expect(await inFolder('tools', tool('.bin/publint'), ['run', '--strict', tarball])).to.include('All good');
    expect(await inFolder('tools', tool('.bin/attw'), [tarball])).to.include('No problems found');
  });
});
