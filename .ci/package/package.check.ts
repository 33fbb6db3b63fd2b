// Installs the package as a user would. It needs the npm registry, so it is not part of `npm test`.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { startDaemon } from '../../spec/rigs/daemon.js';
import { rejection } from '../../spec/rigs/outcomes.js';
import { ROOT, run } from '../../spec/rigs/programs.js';

const TOOLS = ['ts5@npm:typescript@5.4', 'ts7@npm:typescript@7', 'esbuild@0', 'publint@0', '@arethetypeswrong/cli@0'];
const PRINTS = 'Hello, world\ngreeted world';

const [, example] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
const [, names, rest] = /^import (\{.*?\}) from 'dbus-rx';(.*)/s.exec(example);
const wrapped = `async function main() {${rest}}\nvoid main();\n`;

describe('the installed package', function () {
  this.timeout(600_000);
  let folder, tarball;
  const inFolder = (name, command, args, env = {}) =>
    run(command, args, { cwd: join(folder, name), env, timeout: 500_000 }).catch((error) =>
      Promise.reject(new Error(error.message + error.stdout)),
    );
  const node = async (project, ...args) =>
    inFolder(project, process.execPath, args, { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address });
  const tool = (path) => join(folder, 'tools/node_modules', path);

  async function install(project, ...packages) {
    const files = {
      'package.json': '{}',
      'app.mjs': example,
      'app.mts': example,
      'app.cjs': `const ${names} = require('dbus-rx');\n${wrapped}`,
      'app.cts': `import ${names} from 'dbus-rx';\nimport 'dbus-rx/wire';\nimport 'dbus-rx/testing';\n${wrapped}`,
    };
    mkdirSync(join(folder, project));
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, project, name), text);
    await inFolder(project, 'npm', ['install', '--no-audit', '--no-fund', ...packages]);
  }

  before(async () => {
    folder = mkdtempSync(join(tmpdir(), 'dbus-rx-package-'));
    const packed = await inFolder('.', 'npm', ['pack', '--silent', '--ignore-scripts', ROOT]);
    tarball = join(folder, packed.split('\n').at(-1));
    await install('app', tarball, '@types/node@20');
    await install('tools', ...TOOLS);
  });
  after(() => rmSync(folder, { recursive: true, force: true }));

  for (const file of ['app.mjs', 'app.cjs']) {
    it(`runs the README's example as ${file}, with code generation forbidden`, async () => {
      expect(await node('app', '--disallow-code-generation-from-strings', file)).to.equal(PRINTS);
    });
  }

  it('runs it when installed from a git URL', async () => {
    const files = (await run('git', ['ls-files', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })).split(
      '\n',
    );
    for (const file of files.filter((each) => existsSync(join(ROOT, each))))
      cpSync(join(ROOT, file), join(folder, 'repo', file));
    const git = (...args) =>
      inFolder('repo', 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.org', ...args]);
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'copy']]) await git(...args);
    await install('from-git', `git+file://${folder}/repo`);
    expect(await node('from-git', 'app.mjs')).to.equal(PRINTS);
  });

  for (const compiler of ['ts5', 'ts7']) {
    it(`is type-checked by ${compiler}, with its own declarations`, async () => {
      cpSync(join(ROOT, 'spec/types'), join(folder, 'app', compiler), { recursive: true });
      writeFileSync(join(folder, 'app', compiler, 'package.json'), '{ "type": "module" }');
      const tests = ['values', 'bus', 'proxies', 'services'].map((name) => `${compiler}/${name}.types.ts`);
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

  it('has its three entry points and its command, and nothing else', async () => {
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
