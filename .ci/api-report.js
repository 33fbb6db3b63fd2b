// Prints the public API of the built package: what each entry point exports, and every declaration that this reaches.
import { join } from 'node:path';
import ts from 'typescript';
import { ENTRIES } from './entries.js';

const dist = join(import.meta.dirname, '../dist');

const fileOf = (entry) => join(dist, `${entry}.d.ts`);
const program = ts.createProgram(Object.values(ENTRIES).map(fileOf), { module: ts.ModuleKind.NodeNext });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const reached = new Map();

function reach(found) {
  const symbol = found.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(found) : found;
  for (const declaration of symbol.declarations ?? []) {
    const source = declaration.getSourceFile();
    if (!source.fileName.startsWith(dist)) continue;
    if (declaration === source) return checker.getExportsOfModule(symbol).forEach(reach);
    const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
    if (statement.parent !== source || reached.has(statement)) continue;
    const text = printer.printNode(ts.EmitHint.Unspecified, statement, source);
    reached.set(statement, {
      name: symbol.name,
      text: text.replace(/^(export )?(declare )?/, '').replace(/import\("[^"]*"\)\./g, ''),
    });
    const visit = (node) => {
      const referenced = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
      if (referenced && referenced.declarations?.every((each) => !ts.isNamespaceImport(each))) reach(referenced);
      ts.forEachChild(node, visit);
    };
    visit(statement);
  }
}

for (const [name, entry] of Object.entries(ENTRIES)) {
  const source = program.getSourceFile(fileOf(entry));
  const values = Object.keys(await import(join(dist, `${entry}.js`)));
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(source));
  exported.forEach(reach);
  const lines = exported.map((symbol) => `  ${symbol.name}${values.includes(symbol.name) ? '' : ' (type)'}`);
  console.log([`${name} exports:`, ...lines.sort(), ''].join('\n'));
}
const order = (a, b) => Number(a.name > b.name) - Number(a.name < b.name);
console.log(
  [...reached.values()]
    .sort(order)
    .map(({ text }) => text)
    .join('\n\n'),
);
