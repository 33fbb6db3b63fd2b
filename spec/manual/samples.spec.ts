import { dirname, join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { blocksOf, PAGES, textOf } from '../rigs/manual.js';
import { ROOT } from '../rigs/programs.js';

/** What the samples take for granted. */
const GLOBALS = `
  declare const bus: import('dbus-rx').Bus;
  declare const destination: string;
  declare const path: string;`;

/** The module that the tutorial has the reader generate. */
const GENERATED = `
  import { defineInterface } from 'dbus-rx';
  export const Kettle = defineInterface('org.example.Kettle', {
    at: { destination: 'org.example.Kettle', path: '/kettle' },
    methods: { Boil: { in: 'u', out: 's' } },
    properties: { Celsius: 'u' },
  });`;

/** The compiler's complaints that a type must be written out, which JavaScript cannot do. */
const IMPLICIT_ANY = [7006, 7022, 7023, 7024, 7031];

/** A page's samples as modules, each with a path that is not on disk. */
const samplesOf = (page) =>
  blocksOf(page)
    .filter(({ language }) => language === 'js' || language === 'ts')
    .map(({ language, code, file }, index) => [
      join(ROOT, file ? join(dirname(page), file) : `${page}.${index + 1}.m${language}`),
      `${code}export {};`,
    ]);

describe("the manual's samples", function () {
  this.timeout(120_000);
  let program, host;
  before(() => {
    const files = new Map([
      [join(ROOT, 'docs/globals.d.ts'), GLOBALS],
      [join(ROOT, 'docs/kettle.mjs'), GENERATED],
      ...PAGES.flatMap(samplesOf),
    ]);
    const { compilerOptions } = JSON.parse(textOf('examples/tsconfig.json'));
    const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, checkJs: true }, ROOT);
    host = ts.createCompilerHost(options);
    const { readFile, fileExists } = host;
    host.readFile = (file) => files.get(file) ?? readFile(file);
    host.fileExists = (file) => files.has(file) || fileExists(file);
    program = ts.createProgram([...files.keys()], options, host);
  });

  for (const page of PAGES.filter((each) => samplesOf(each).length > 0)) {
    it(`compile in ${page}`, () => {
      const problems = samplesOf(page).flatMap(([file]) => {
        const source = program.getSourceFile(file);
        const all = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
        return all.filter(({ code }) => !file.endsWith('.mjs') || !IMPLICIT_ANY.includes(code));
      });
      expect(ts.formatDiagnostics(problems, host)).to.equal('');
    });
  }
});
