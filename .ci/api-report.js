// Rewrites .ci/api-report/ from the built package. With --json it writes nothing, and prints the files as JSON.
//
// `NAME.txt` lists the exports of one entry point, and then every declaration that those reach, without comments.
// `NAME.definitions.txt` has that entry point's interface definitions. A declaration that several entry points reach is
// in the files of the first one, in the order of package.json.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import ts from 'typescript';
import { ENTRIES, manifest } from './entries.js';

/** A member of a definition that is longer than this is spread over lines, so that a diff shows which part changed. */
const LONGEST_JOINED_LINE = 200;

const { values: options } = parseArgs({ options: { json: { type: 'boolean' } } });
const dist = join(import.meta.dirname, '../dist');
const typesFileOf = (entry) => join(dist, `${entry}.d.ts`);
const program = ts.createProgram(Object.values(ENTRIES).map(typesFileOf), { module: ts.ModuleKind.NodeNext });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

/** The statements that are in the report already, for this entry point or an earlier one. */
const reported = new Set();

/** Yields the name and text of a symbol's declarations, and of all that they refer to, unless already reported. */
function* declarationsFrom(found) {
  const symbol = found.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(found) : found;
  for (const declaration of symbol.declarations ?? []) {
    const source = declaration.getSourceFile();
    if (!source.fileName.startsWith(dist)) continue;
    if (declaration === source) {
      for (const member of checker.getExportsOfModule(symbol)) yield* declarationsFrom(member);
      return;
    }
    const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
    if (statement.parent !== source || reported.has(statement)) continue;
    reported.add(statement);
    const text = printer.printNode(ts.EmitHint.Unspecified, statement, source);
    yield { name: symbol.name, text: text.replace(/^(export )?(declare )?/, '').replace(/import\("[^"]*"\)\./g, '') };
    for (const referenced of symbolsIn(statement)) yield* declarationsFrom(referenced);
  }
}

/** The symbols that the identifiers below a node refer to. `import * as x` is skipped, since `x.y` reaches only `y`. */
function symbolsIn(node, symbols = []) {
  const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
  if (symbol?.declarations?.every((each) => !ts.isNamespaceImport(each))) symbols.push(symbol);
  ts.forEachChild(node, (child) => {
    symbolsIn(child, symbols);
  });
  return symbols;
}

const isDefinition = (text) => /^const \w+: (\(\) => )?InterfaceDefinition</.test(text);

/** Puts each member of a printed definition on one line. Only white space changes. Members are at `depth` 2. */
function joinMembers(text, depth = 2) {
  const indent = '    '.repeat(depth);
  // A line at this depth that opens a bracket, and the lines up to the next one at this depth that does not open one.
  const block = new RegExp(`^${indent}\\S.*[{[]\\n(?:${indent}(?: .*|.*[{[])\\n)+?${indent}[}\\]].*(?<![{[])$`, 'gm');
  return text.replace(block, (lines) => {
    const line = lines.replace(/\n */g, ' ');
    return line.length <= LONGEST_JOINED_LINE ? line : joinMembers(lines, depth + 1);
  });
}

/** The report's files for one entry point, as pairs of a name and the contents. */
async function filesOf(importName, entry) {
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(typesFileOf(entry))));
  const values = Object.keys(await import(join(dist, `${entry}.js`)));
  const names = exported.map(({ name }) => `  ${name}${values.includes(name) ? '' : ' (type)'}`);
  const texts = exported
    .flatMap((symbol) => [...declarationsFrom(symbol)])
    .sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name))
    .map(({ text }) => text);

  const exportList = [`${importName} exports:`, ...names.sort()].join('\n');
  const stem = importName.replace(`${manifest.name}/`, '').replaceAll('/', '.');
  return [
    [`${stem}.txt`, [exportList, ...texts.filter((text) => !isDefinition(text))]],
    [`${stem}.definitions.txt`, texts.filter(isDefinition).map((text) => joinMembers(text))],
  ]
    .filter(([, paragraphs]) => paragraphs.length > 0)
    .map(([file, paragraphs]) => [file, `${paragraphs.join('\n\n')}\n`]);
}

const files = [];
for (const [importName, entry] of Object.entries(ENTRIES)) files.push(...(await filesOf(importName, entry)));

if (options.json) {
  console.log(JSON.stringify(Object.fromEntries(files)));
} else {
  const folder = join(import.meta.dirname, 'api-report');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [file, contents] of files) writeFileSync(join(folder, file), contents);
}
