import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect } from 'chai';
import { ESLint } from 'eslint';
import ts from 'typescript';
import { ROOT } from './rigs/programs.js';

describe('the layering rule', () => {
  for (const [filePath, source, allowed] of [
    ['lib/match/probes.ts', '../wire/names.js', true],
    ['lib/wire/names.ts', '../match/probes.js', false],
    ['lib/wire/names.ts', 'rxjs', false],
    ['lib/wire/names.ts', '../base/rx.js', false],
    ['lib/streams/stream.ts', 'rxjs', false],
    ['lib/streams/stream.ts', 'rxjs/internal/Observable', false],
    ['lib/match/probes.ts', 'node:fs', false],
    ['lib/base/fifo.ts', '../wire/names.js', false],
    ['lib/link/link.ts', '../calls/call.js', false],
    ['lib/routing/bus-rules.ts', '../connection/session.js', false],
    ['lib/connection/session.ts', '../bus.js', false],
    ['lib/dbus-next/any.ts', '../wire/index.js', true],
    ['lib/dbus-next/any.ts', '../wire/names.js', false],
    ['lib/dbus-next/any.ts', '../bus.js', false],
    ['lib/clients/a/any.ts', '../../index.js', true],
    ['lib/clients/a/any.ts', '../../base/show.js', true],
    ['lib/clients/a/any.ts', '../../calls/call.js', false],
    ['lib/clients/a/any.ts', 'rxjs', false],
    ['lib/proxy/any.ts', '../service/any.js', false],
    ['lib/service/any.ts', '../proxy/any.js', false],
  ]) {
    it(`${allowed ? 'lets' : 'does not let'} ${filePath} import ${source}`, async () => {
      const eslint = new ESLint({
        cwd: ROOT,
        overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
        ruleFilter: ({ ruleId }) => ruleId === 'no-restricted-imports',
      });
      const [{ messages }] = await eslint.lintText(`import { x } from '${source}';`, { filePath });
      expect(messages.map(({ ruleId }) => ruleId)).to.eql(allowed ? [] : ['no-restricted-imports']);
    });
  }
});

/** The circles among files, given as their text by path. Imports of types count, and so do dynamic ones. */
function findCircles(sources) {
  const [circles, cleared] = [[], new Set()];
  const visit = (file, trail) => {
    if (trail.includes(file)) return circles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    if (cleared.has(file)) return;
    for (const { fileName } of ts.preProcessFile(sources[file]).importedFiles) {
      if (fileName.startsWith('.')) visit(posix.join(file, '..', fileName.replace(/js$/, 'ts')), [...trail, file]);
    }
    cleared.add(file);
  };
  for (const file of Object.keys(sources)) visit(file, []);
  return circles;
}

describe('circles of imports', () => {
  it('are found through types, exports and dynamic imports', () => {
    const sources = {
      'a.ts': "import type { B } from './in/b.js';",
      'in/b.ts': "export * from './c.js';",
      'in/c.ts': "await import('../a.js');",
    };
    expect(findCircles(sources)).to.eql(['a.ts > in/b.ts > in/c.ts > a.ts']);
  });

  it('do not occur in lib/', () => {
    const files = readdirSync(join(ROOT, 'lib'), { recursive: true }).filter((file) => /\.c?ts$/.test(file));
    const sources = Object.fromEntries(files.map((file) => [file, readFileSync(join(ROOT, 'lib', file), 'utf8')]));
    expect([files.length > 100, findCircles(sources)]).to.eql([true, []]);
  });
});
