import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { sourceKind } from '../../lib/cli/generate/read-interfaces.js';
import { defineInterface, parseIntrospection, Variant } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { commandOn } from '../rigs/command.js';
import { rejection } from '../rigs/outcomes.js';
import { interfaceFiles, need, ROOT } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';
import { inProcess } from './in-process.js';
import { serveSpeaker, SPEAKER } from './services.js';

const XML = String.raw`<node xmlns:doc="urn:doc">
  <!--
    org.example.class:
    @short_description: A lamp

    It ends */ throw new Error('escaped'); /* here, by @level.
    @ts-expect-error
  -->
  <interface name="org.example.class">
    <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    <annotation name="__proto__" value="it's \ a&#10;&quot;note&quot; ${'$'}{1} &#x2028;"/>
    <!--
      delete:
      @in: What to delete,
        at once.

      Deletes it.
    -->
    <method name="delete">
      <annotation name="org.freedesktop.DBus.Deprecated" value="true"/>
      <arg name="in" type="s"/><arg name="it's */" type="u" direction="out"><doc:doc>How many.</doc:doc></arg>
    </method>
    <method name="__proto__"/>
    <signal name="default"><tp:docstring><p>One.</p><p>Two.</p></tp:docstring><arg type="a{sv}"/></signal>
    <property name="a-'b" type="x" access="readwrite"/>
  </interface>
  <interface name="org.other.class"/>
  <node name="inner"><interface name="org.example.Object"/></node>
</node>`;

/** Parsed declaration files, which every compilation shares. Parsing them takes most of the compiler's time. */
const declarations = new Map();

/** Compiles a module under `strict`, and returns the compiler's messages. */
function compile(file) {
  const options = {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2022,
    lib: ['lib.es2022.d.ts'],
  };
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getSourceFile = (name, ...rest) => {
    if (!declarations.has(name)) declarations.set(name, getSourceFile(name, ...rest));
    return declarations.get(name);
  };
  const program = ts.createProgram([file], options, host);
  program.emit();
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host);
}

describe('generate', function () {
  this.timeout(120_000);
  const command = commandOn('unix:path=/nonexistent/session');
  let folder;
  beforeEach(() => {
    folder = tempFolder();
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(ROOT, join(folder, 'node_modules/dbus-rx'));
  });

  after(() => declarations.clear());

  /** Generates a module, compiles it with `usage` appended, and resolves to its source and its exports. */
  async function generateAndImport(files, usage = '') {
    const out = join(folder, 'out.mts');
    await command.text('generate', ...files, '--out', out);
    const source = readFileSync(out, 'utf8');
    writeFileSync(out, source + usage);
    expect(compile(out)).to.equal('');
    return { source, exported: await import(join(folder, 'out.mjs')) };
  }

  it('escapes documentation so that it cannot become code, and keeps argument names and deprecations', async () => {
    writeFileSync(join(folder, 'lamp.xml'), `\ufeff${XML}`, 'utf16le');
    const usage = `export const use = (lamp: import('dbus-rx').ProxyOf<typeof ExampleClass>): Promise<number> =>
      lamp.delete('a');`;
    const { source, exported } = await generateAndImport([join(folder, 'lamp.xml')], usage);
    expect(Object.keys(exported)).to.have.members(['ExampleClass', 'OtherClass', 'ExampleObject', 'use']);
    expect(exported.ExampleClass).to.eql((await parseIntrospection(XML)).interfaces[0]);
    const comments = source
      .match(/\/\*\*.*?\*\/$/gms)
      .map((comment) => comment.replace(/^\/\*\*|\*\/$|^ *\* ?(?!\/)/gm, '').trim());
    expect(comments).to.eql([
      "A lamp\n\nIt ends *\\/ throw new Error('escaped'); /* here, by `level`. `ts`-expect-error",
      "Deletes it.\n\n- in: What to delete, at once.\n- it's *\\/: How many.\n\n@deprecated",
      'One.\n\nTwo.',
    ]);
  });

  it('writes every overload of a member, each typed and with its own documentation', async () => {
    const xml = `<node><interface name="a.Editor">
      <!-- By name. --><method name="open"><arg type="s"/><arg type="b" direction="out"/></method>
      <!-- At a line. --><method name="open"><arg type="u" direction="out"/><arg type="s"/><arg type="i"/></method>
      <method name="open"/>
      <signal name="closed"/><!-- With its name. --><signal name="closed"><arg type="s" direction="out"/></signal>
    </interface></node>`;
    writeFileSync(join(folder, 'editor.xml'), xml);
    const usage = `export const use = (editor: import('dbus-rx').ProxyOf<typeof Editor>):
      [Promise<boolean>, Promise<number>, AsyncIterable<string>] =>
      [editor.open('a'), editor.open('a', 1), editor.$signals.closed.forms[1]];`;
    const { source, exported } = await generateAndImport([join(folder, 'editor.xml')], usage);
    expect(exported.Editor).to.eql((await parseIntrospection(xml)).interfaces[0]);
    expect(source).to.match(/By name.*open: .*overloads: .*At a line.*closed: .*overloads: .*With its name/s);
  });

  it('reads a live object, without its standard interfaces', async () => {
    const { server, daemon } = await startServing();
    server.export(
      '/a',
      defineInterface('a.Calc', { methods: { Add: { in: [{ name: 'n', type: 'u' }] } }, properties: { P: 's' } }),
      { methods: { Add() {} }, properties: { P: '' } },
    );
    expect((await commandOn(daemon.address).text('generate', NAME, '/a')).split('\n').slice(3)).to.eql([
      "export const Calc = defineInterface('a.Calc', {",
      '  methods: {',
      "    Add: { in: [{ name: 'n', type: 'u' }] },",
      '  },',
      '  properties: {',
      "    P: 's',",
      '  },',
      '});',
    ]);
  });

  it('reads a whole service, and gives `at` to an interface that only one object has', async () => {
    const rig = await serveSpeaker();
    const command = inProcess(rig.daemon.address);
    const Lamp = defineInterface('a.Lamp', { properties: { Kind: 'v' } });
    for (const path of ['/lamps/a', '/lamps/b'])
      rig.server.export(path, Lamp, { properties: { Kind: new Variant('u', 1) } });
    rig.server.export('/lamps/c', defineInterface(Lamp.name, { properties: { Kind: 'v', Hue: 'u' } }), {
      properties: { Kind: 'a', Hue: 1 },
    });
    const module = await command.text('generate', NAME, '--out', '-');
    expect(module).to.include("Kind: 'v',").and.include("Hue: { type: 'u', optional: true },");
    await rejection(command.text('generate', 'missing.txt'), Error, 'is no file, and no name');
    expect(module.match(/const \w+|at: .*/g)).to.have.members([
      'const Speaker',
      `at: { destination: '${NAME}', path: '/room/speaker' },`,
      'const Lamp',
    ]);
    expect(await command.text('generate', ...SPEAKER))
      .to.include('const Speaker')
      .and.not.include('at:');
    await rejection(command.text('generate', 'org.example.Missing.xml'), Error, 'no such file');
  });

  it('names a bad file, and leaves the output as it was', async () => {
    const [bad, out] = [join(folder, 'bad.xml'), join(folder, 'out.ts')];
    for (const file of [bad, out]) writeFileSync(file, '<node>');
    expect((await rejection(command.text('generate', bad, '--out', out))).stderr).to.include(
      `${bad}: the XML is malformed`,
    );
    expect(readFileSync(out, 'utf8')).to.equal('<node>');
  });

  it('turns DocBook into text, and keeps the comment of a bare interface', async () => {
    const file = join(folder, 'a.xml');
    writeFileSync(
      file,
      `<!-- Run it with --fast <mode>. -->
      <interface name="a.Printer">
        <!-- Unless <literal>copies</literal> is &lt; 1. See <ulink url="https://example.org">this</ulink>.
          <variablelist>
            <varlistentry><term>duplex b</term><listitem><para>Both sides.</para></listitem></varlistentry>
            <varlistentry><term>tray s</term><listitem><para>Paper &amp;lt; it.</para></listitem></varlistentry>
          </variablelist> --->
        <method name="Print"/>
      </interface>`,
    );
    const lines = (await inProcess().text('generate', file))
      .split('\n')
      .map((line) => line.replace(/^[\s/*]+|[\s/*]+$/g, ''));
    expect(lines).to.include.members([
      'Run it with --fast <mode>.',
      'Unless `copies` is < 1. See this (https://example.org).',
      '- duplex b: Both sides.',
      '- tray s: Paper &lt; it.',
    ]);
  });

  it('refuses input that never ends, from a file or a pipe', async () => {
    await rejection(command.text('generate', '/dev/zero'), Error, 'limit of 4 MiB');
    const { child, exited } = command.start('generate', '-');
    child.stdin.on('error', () => {}).write(Buffer.alloc(5 * 2 ** 20, ' '));
    expect((await exited)[0]).to.equal(1);
  });

  it('turns real files into a module that compiles, defines just what they do, and has no DocBook left', async () => {
    need('interface files');
    const { source, exported } = await generateAndImport(interfaceFiles());
    const parsed = await Promise.all(interfaceFiles().map((file) => parseIntrospection(readFileSync(file))));
    const byName = (definitions) => Object.fromEntries(definitions.map((definition) => [definition.name, definition]));
    expect(byName(Object.values(exported))).to.eql(byName(parsed.flatMap(({ interfaces }) => interfaces)));
    expect(source.match(/^\s*\/?\*.*(?:<\/\w+>|&[lg]t;).*/gm)).to.be.null;
  });

  it('tells files from objects and services by its arguments', () => {
    for (const [args, firstIsFile, kind] of [
      [['org.bluez'], false, 'service'],
      [['org.bluez'], true, 'files'],
      [['org.bluez.XML'], false, 'files'],
      [['./org.bluez', '/a'], false, 'files'],
      [['org.bluez', '/a', 'a.b'], false, 'object'],
      [['org.bluez', 'other.xml'], false, 'files'],
      [['org.bluez', '/a', '/b', '/c'], false, 'files'],
    ]) {
      expect(sourceKind(args, firstIsFile), args.join(' ')).to.equal(kind);
    }
  });
});
