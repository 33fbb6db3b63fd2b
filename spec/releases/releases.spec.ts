import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { startDaemon } from '../rigs/daemon.js';
import { ROOT, runScript } from '../rigs/programs.js';

/** For each release, what its program in this folder printed on that release. */
const OUTPUTS = {
  '0.1.0': [
    'proxy: org.example.Shop /SHOP',
    'order: 2+1 wrapping',
    'readable: 2 true',
    'errors: org.example.Error.Refused a customer undefined',
    'spread: connected org.freedesktop.DBus',
  ],
  '0.2.0': [
    'proxy: org.example.Shop /shop',
    'motto: Fresh',
    'order: 2+1 wrapping',
    'literals: read true',
    'errors: true a customer',
    'streams: connected org.freedesktop.DBus',
  ],
};

const fileOf = (release) => join(ROOT, `spec/releases/${release}.ts`);

for (const exactOptionalPropertyTypes of [false, true]) {
  describe(`with exactOptionalPropertyTypes ${exactOptionalPropertyTypes ? 'on' : 'off'},`, function () {
    this.timeout(120_000);
    const options = {
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.NodeNext,
      strict: true,
      exactOptionalPropertyTypes,
    };
    const host = ts.createCompilerHost(options);
    let program;
    before(() => (program = ts.createProgram(Object.keys(OUTPUTS).map(fileOf), options, host)));

    for (const [release, output] of Object.entries(OUTPUTS)) {
      it(`a program written for ${release} compiles against the built package, and prints the same`, async () => {
        const source = program.getSourceFile(fileOf(release));
        const problems = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
        expect(ts.formatDiagnostics(problems, host)).to.equal('');

        let script;
        program.emit(source, (_, text) => (script = text));
        const { address } = await startDaemon();
        const printed = await runScript(script, { DBUS_SESSION_BUS_ADDRESS: address, NO_COLOR: '1' });
        expect(printed.split('\n')).to.eql(output);
      });
    }
  });
}
