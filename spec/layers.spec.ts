import { expect } from 'chai';
import { ESLint } from 'eslint';
import { ROOT } from './rigs/programs.js';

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
