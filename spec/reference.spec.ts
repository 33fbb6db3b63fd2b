import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from './rigs/cleanup.js';
import { ROOT, run } from './rigs/programs.js';

/**
 * Runs TypeDoc with our configuration on a package named `sample`, which is far quicker than on lib/. `sources` has the
 * code of the entry points `sample` and `sample/timer`, which can import the built dbus-rx.
 */
async function buildReference(sources) {
  const folder = tempFolder();
  const exports = {
    '.': { import: { default: './dist/index.js' } },
    './timer': { import: { default: './dist/clients/timer/index.js' } },
  };
  const compilerOptions = { module: 'nodenext', strict: true, types: [] };
  const files = {
    'package.json': JSON.stringify({ name: 'sample', version: '1.0.0', type: 'module', exports }),
    'tsconfig.json': JSON.stringify({ compilerOptions, include: ['lib'] }),
    'lib/index.ts': sources.main,
    'lib/clients/timer/index.ts': sources.timer.replace("'dbus-rx'", `'${join(ROOT, 'dist/index.js')}'`),
  };
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
  for (const path of ['typedoc.config.js', '.ci/entries.js', '.ci/reference']) {
    cpSync(join(ROOT, path), join(folder, path), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const options = { cwd: folder, timeout: 110_000, env: { NO_COLOR: '1' } };
  await run(process.execPath, [join(ROOT, 'node_modules/typedoc/bin/typedoc')], options);
  return join(folder, 'reference');
}

/** The warnings of a build that must fail. */
async function warningsOf(sources) {
  const failure = await buildReference(sources).then(
    () => expect.fail('the build succeeded'),
    (error) => error,
  );
  if (failure.stderr === undefined) throw failure;
  return Array.from(failure.stderr.matchAll(/^\[warning\] (?!Found \d+ errors)(.*)$/gm), ([, warning]) => warning);
}

describe('the API reference', function () {
  this.timeout(120_000);

  it('fails to build, and names each missing comment and broken link', async () => {
    const main = `
      /** A sample. @module */
      export function bare(): void {}
      /** See {@link nowhere}. */
      export class Clock { private secret = 0; tick(): void {} }
      interface Base { inherited: string }
      /** Options. */
      export interface Options extends Base { own: string }`;
    const timer = `
      import { defineInterface } from 'dbus-rx';
      export const Timer = defineInterface('org.example.Timer', { methods: { Start: {} } });`;

    const warnings = await warningsOf({ main, timer });

    expect(warnings.filter((warning) => warning.endsWith('has no comment'))).to.have.members([
      'lib/index.ts: sample.bare has no comment',
      'lib/index.ts: sample.Clock.tick has no comment',
      'lib/index.ts: sample.Options.inherited has no comment',
      'lib/index.ts: sample.Options.own has no comment',
      'lib/clients/timer/index.ts: sample/timer has no comment',
      'lib/clients/timer/index.ts: sample/timer.Timer has no comment',
    ]);
    expect(warnings.join('\n')).to.match(/Failed to resolve link to "nowhere"/);
  });

  it('shows entry points by import name, definitions as tables, and types that are not exported', async () => {
    const main = `
      /** A sample. @module */
      type Unit = 'seconds' | 'minutes';
      /** A failure. */
      export class Late extends Error {}
      /** Waits. */
      export function wait(unit: Unit): void {}`;
    const timer = `
      /** Timers. @module */
      import { defineInterface, type ProxyOf } from 'dbus-rx';
      /** A timer. */
      export const Timer = defineInterface('org.example.Timer', {
        methods: { Start: { in: [{ name: 'delay', type: 't' }], out: 'b' } },
        properties: { Label: { type: 's', access: 'readwrite' } },
      });
      /** Returns a proxy. */
      export function timer(): ProxyOf<typeof Timer> { throw new Error(); }`;

    const folder = await buildReference({ main, timer });

    const html = (page) => readFileSync(join(folder, page), 'utf8');
    const text = (page) => html(page).replace(/<[^>]*>|\s/g, '');
    expect(text('index.html')).to.include('sample/timer');
    expect(text('variables/sample_timer.Timer.html')).to.include('Interface:org.example.Timer');
    expect(text('variables/sample_timer.Timer.html')).to.match(
      /Startdelay:tb\(.*bigint.*\)=&gt;Promise&lt;boolean&gt;/,
    );
    expect(text('variables/sample_timer.Timer.html')).to.include('Labelsreadwritetruestring');
    expect(text('functions/sample_timer.timer.html')).to.include('ProxyOf&lt;typeofTimer&gt;');
    expect(html('functions/sample.wait.html')).to.include('href="../types/sample.(not_exported).Unit.html"');
    expect(text('types/sample.(not_exported).Unit.html')).to.include('minutes');
    expect(text('classes/sample.Late.html')).to.not.include('stack');
    const pages = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.html'));
    expect(pages.filter((page) => html(page).includes(dirname(folder)) || html(page).includes(ROOT))).to.eql([]);
  });
});
