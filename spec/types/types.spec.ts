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

/** For each page of the manual, its code samples as modules, by a made-up path. */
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

  for (const file of sources) it(`pass ${file}`, () => expect(problems(join(ROOT, file))).to.equal(''));

  for (const { page, samples: own } of pages.filter((each) => each.samples.length > 0)) {
    it(`pass the samples of ${page}`, () => expect(own.map(([file]) => problems(file)).join('')).to.equal(''));
  }

  it('compile, and have no `any`', () => {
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

  it('are as the report has them, which `npm run api-report` rewrites', async () => {
    expect(await run(process.execPath, [join(ROOT, '.ci/api-report.js')])).to.equal(
      read('.ci/api-report.txt').trimEnd(),
    );
  });
});
