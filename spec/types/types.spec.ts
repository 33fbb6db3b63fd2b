import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { ROOT, run } from '../rigs/programs.js';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder))
    .filter((file) => file.endsWith(ending))
    .map((file) => `${folder}/${file}`);

const sources = [...filesIn('spec/types', '.types.ts'), ...filesIn('examples', '.ts')];

describe('the public types', function () {
  this.timeout(120_000);
  let program, host;
  before(() => {
    const { compilerOptions } = JSON.parse(read('examples/tsconfig.json'));
    const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, declaration: true }, ROOT);
    host = ts.createCompilerHost(options);
    program = ts.createProgram(
      sources.map((file) => join(ROOT, file)),
      options,
      host,
    );
  });
  const declarations = () => program.getSourceFiles().filter(({ fileName }) => fileName.startsWith(join(ROOT, 'dist')));
  const problems = (file) => {
    const source = program.getSourceFile(file);
    const kinds = ['getSyntacticDiagnostics', 'getSemanticDiagnostics', 'getDeclarationDiagnostics'];
    return ts.formatDiagnostics(
      kinds.flatMap((kind) => program[kind](source)),
      host,
    );
  };

  for (const file of sources) it(`compile ${file}`, () => expect(problems(join(ROOT, file))).to.equal(''));

  it('have no errors and no `any` in their declaration files', () => {
    const hasAny = (node) => node.kind === ts.SyntaxKind.AnyKeyword || ts.forEachChild(node, hasAny);
    expect(declarations()).to.not.be.empty;
    expect(
      declarations()
        .map(({ fileName }) => problems(fileName))
        .join(''),
    ).to.equal('');
    expect(
      declarations()
        .filter(hasAny)
        .map(({ fileName }) => fileName),
    ).to.eql([]);
  });
});

describe('the API report in .ci/api-report/, which `npm run api-report` rewrites', () => {
  const FOLDER = '.ci/api-report';
  const committed = readdirSync(join(ROOT, FOLDER));
  /** The report of the built package: the contents of each file, by its name. */
  let built;
  before(async function () {
    this.timeout(120_000);
    const script = join(ROOT, '.ci/api-report.js');
    built = JSON.parse(await run(process.execPath, [script, '--json'], { timeout: 115_000, maxBuffer: 2 ** 24 }));
  });

  it('has the files of every entry point, and no others', () => {
    expect(committed.toSorted()).to.eql(Object.keys(built).sort());
  });

  for (const name of committed) {
    it(`matches the built package in ${name}`, () => {
      const file = `${FOLDER}/${name}`;
      const input = built[name] ?? '';
      if (input === read(file)) return;
      // Mocha's own diff covers only the first 8,192 characters. With -F, each hunk names its declaration.
      const args = ['-u', '-F', '^[a-z]', '--label', file, '--label', 'the built package', file, '-'];
      const { stdout } = spawnSync('diff', args, { cwd: ROOT, input, encoding: 'utf8' });
      expect.fail(`the public API differs from ${file}\n${stdout ?? ''}`);
    });
  }
});
