import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { ESLint } from 'eslint';
import { tempFolder } from './rigs/cleanup.js';
import { startDaemon } from './rigs/daemon.js';
import { rejection } from './rigs/outcomes.js';
import { needs, ROOT, run } from './rigs/programs.js';

describe('the package', function () {
  needs('dbus-daemon');
  this.timeout(120_000);

  it('runs the example of npm start', async () => {
    const printed = await run(process.execPath, ['examples/start.js'], { cwd: ROOT });
    expect(printed.match(/^reading: .*/gm)).to.have.length(3);
    expect(printed).to.include('Celsius: 21.5').and.include('has left').and.include('still running: false');
  });

  it('installs from its tarball, and works by import and by require', async () => {
    const cwd = tempFolder();
    const pack = async (folder) =>
      (await run('npm', ['pack', '--silent', '--ignore-scripts', folder], { cwd })).split('\n').at(-1);
    const tarballs = [
      await pack(ROOT),
      await pack(join(ROOT, 'node_modules/rxjs')),
      await pack(join(ROOT, 'node_modules/tslib')),
    ];
    writeFileSync(join(cwd, 'package.json'), '{}');
    await run('npm', ['install', '--offline', ...tarballs], { cwd });

    const env = { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address };
    const node = (type, source) =>
      run(process.execPath, ['--disallow-code-generation-from-strings', `--input-type=${type}`, '--eval', source], {
        cwd,
        env,
      });
    const use = `sessionBus().then((bus) => (console.log(bus.uniqueName, encodeBody('y', [7])[0]), bus.close()));`;
    expect(
      await node('module', `import { sessionBus } from 'dbus-rx'; import { encodeBody } from 'dbus-rx/wire'; ${use}`),
    ).to.match(/^:1.\d+ 7$/);
    expect(
      await node(
        'commonjs',
        `const { sessionBus } = require('dbus-rx'), { encodeBody } = require('dbus-rx/wire'); ${use}`,
      ),
    ).to.match(/^:1.\d+ 7$/);
    await rejection(node('module', `import 'dbus-rx/dist/bus.js';`), Error, 'ERR_PACKAGE_PATH_NOT_EXPORTED');
  });
});

describe('the layering rule', () => {
  for (const [filePath, source, allowed] of [
    ['lib/match/probes.ts', '../wire/names.js', true],
    ['lib/wire/names.ts', '../match/probes.js', false],
    ['lib/wire/names.ts', 'rxjs', false],
    ['lib/match/probes.ts', 'node:fs', false],
    ['lib/connection/link.ts', '../bus.js', false],
    ['lib/proxy/any.ts', '../service/any.js', false],
    ['lib/service/any.ts', '../proxy/any.js', false],
  ]) {
    it(`${allowed ? 'lets' : 'does not let'} ${filePath} import ${source}`, async () => {
      const eslint = new ESLint({
        cwd: ROOT,
        overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
        ruleFilter: ({ ruleId }) => ruleId === 'no-restricted-imports',
      });
      const [{ messages }] = await eslint.lintText(`import '${source}';`, { filePath });
      expect(messages.map(({ ruleId }) => ruleId)).to.eql(allowed ? [] : ['no-restricted-imports']);
    });
  }
});
