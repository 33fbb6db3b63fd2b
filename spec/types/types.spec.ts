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

/** For each page of the manual, its code samples as modules, each with a path that is not on disk. */
const pages = ['README.md', ...filesIn('docs', '.md'), ...filesIn('docs/clients', '.md')].map((page) => {
  const blocks = Array.from(read(page).matchAll(/^```(?:ts|js)\n(.*?)^```/gms), ([, code]) => `${code}export {};`);
  return { page, samples: blocks.map((code, index) => [join(ROOT, `${page}.${index + 1}.ts`), code]) };
});
const samples = new Map(pages.flatMap((each) => each.samples));

describe('the public types', function () {
  this.timeout(120_000);
  let program, host;
  before(() => {
    const { compilerOptions } = JSON.parse(read('examples/tsconfig.json'));
    const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, declaration: true }, ROOT);
    host = ts.createCompilerHost(options);
    const { readFile } = host;
    host.readFile = (file) => samples.get(file) ?? readFile(file);
    const roots = [...sources, 'spec/types/docs.d.ts'].map((file) => join(ROOT, file));
    program = ts.createProgram([...roots, ...samples.keys()], options, host);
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

  for (const { page, samples: own } of pages.filter((each) => each.samples.length > 0)) {
    it(`compile the code samples of ${page}`, () => expect(own.map(([file]) => problems(file)).join('')).to.equal(''));
  }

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
