import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { ROOT } from '../rigs/programs.js';

const folder = join(ROOT, 'spec/types');
const examples = readdirSync(join(ROOT, 'examples')).filter((file) => file.endsWith('.ts'));
const files = [
  ...readdirSync(folder).filter((file) => file.endsWith('.types.ts')),
  ...examples.map((file) => `../../examples/${file}`),
];

describe('the public types', function () {
  this.timeout(120_000);
  let program;
  before(() => {
    const { compilerOptions } = JSON.parse(readFileSync(join(ROOT, 'examples/tsconfig.json'), 'utf8'));
    const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, declaration: true }, folder);
    program = ts.createProgram(
      files.map((file) => join(folder, file)),
      options,
    );
  });
  const declarations = () => program.getSourceFiles().filter(({ fileName }) => fileName.startsWith(join(ROOT, 'dist')));
  const problems = (source) =>
    ts.formatDiagnostics(
      [
        ...program.getSyntacticDiagnostics(source),
        ...program.getSemanticDiagnostics(source),
        ...program.getDeclarationDiagnostics(source),
      ],
      ts.createCompilerHost({}),
    );

  for (const file of files) {
    it(`pass ${file}`, () => expect(problems(program.getSourceFile(join(folder, file)))).to.equal(''));
  }

  it('compile, and have no `any`', () => {
    const hasAny = (node) => node.kind === ts.SyntaxKind.AnyKeyword || ts.forEachChild(node, hasAny);
    expect(declarations()).to.not.be.empty;
    expect(declarations().map(problems).join('')).to.equal('');
    expect(
      declarations()
        .filter(hasAny)
        .map(({ fileName }) => fileName),
    ).to.eql([]);
  });
});
