import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { defineInterface, MarshalError, parseIntrospection, ProtocolError } from '../../lib/index.js';
import { commandOn } from '../rigs/command.js';
import { rejection } from '../rigs/outcomes.js';
import { interfaceFiles, suiteNeeds, run } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';

const EMITS = 'org.freedesktop.DBus.Property.EmitsChangedSignal';
const NODE = `<node xmlns:doc="urn:doc">
  <!-- <interface name="commented.Out"/> -->
  <interface name="org.example.Lamp">
    <annotation name="${EMITS}" value="const"/>
    <annotation name="org.example.Note" value="é &lt;&amp;&#x41; &secret;"/>
    <doc:doc><method name="InsideDocs"/></doc:doc>
    <tp:enum name="Colour" type="u"/>
    <method name="Dim"><arg name="by" type="d"/><arg type="b" direction="out"/><arg type="s" direction="in"/></method>
    <signal name="Burnt"><arg name="hours" type="u" direction="out"/><arg type="s" direction="in"/></signal>
    <property name="colour-name" type="s" access="readwrite">
      <annotation name="${EMITS}" value="invalidates"/>
    </property>
    <property name="Watts" type="u" access="read"/>
  </interface>
  <node name="bulb"/>
</node>`;

const describeArguments = (args) => args.map(({ name, type }) => `${name ?? ''}:${type}`).join(' ');

async function expectLamp(xml) {
  const { interfaces, ...rest } = await parseIntrospection(xml);
  expect([interfaces.map(({ name }) => name), rest]).to.eql([['org.example.Lamp'], { children: ['bulb'] }]);
  const [{ methods, signals, properties, annotations }] = interfaces;
  expect([Object.keys(methods), describeArguments(methods.Dim.in), describeArguments(methods.Dim.out)]).to.eql([
    ['Dim'],
    'by:d :s',
    ':b',
  ]);
  expect(describeArguments(signals.Burnt.args)).to.equal('hours:u :s');
  expect(properties['colour-name']).to.include({ type: 's', access: 'readwrite', emits: 'invalidates' });
  expect(properties.Watts).to.include({ access: 'read', emits: 'const' });
  expect({ ...annotations }).to.eql({ 'org.example.Note': 'é <&A &secret;' });
}

describe('parseIntrospection', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const entities = `<!-- ']' --><!ENTITY secret SYSTEM "file:///none"><!ENTITY b "]><node/>">`;
  for (const [input, xml] of Object.entries({
    'plain text': NODE,
    'UTF-8 bytes': Buffer.from(NODE),
    'a byte-order mark': `\ufeff<?xml version="1.0"?>${NODE}`,
    'a byte-order mark in bytes': Buffer.from(`\ufeff${NODE}`),
    CRLF: NODE.replaceAll('\n', '\r\n'),
    'UTF-16LE': utf16(`\ufeff<?xml version="1.0" encoding="UTF-16"?>${NODE}`),
    'UTF-16BE': utf16(`\ufeff${NODE}`).swap16(),
    'UTF-16 without a mark': utf16(NODE),
    'a declared legacy encoding': Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${NODE}`, 'latin1'),
    'UTF-8 that is declared as UTF-16': Buffer.from(`<?xml version="1.0" encoding="UTF-16"?>${NODE}`),
    'a declaration after a blank line': `\n<?xml version="1.0"?>\n<!-- <node/> -->${NODE}`,
    'declared entities, without expanding them': `<!DOCTYPE node [${entities}]>${NODE}`,
    'a DOCTYPE without its system identifier': `<!DOCTYPE node PUBLIC "-//x//EN">${NODE}`,
    'a DOCTYPE without its closing quote and bracket': `<!doctype node PUBLIC "-//x//EN" "intro.dtd\n${NODE}`,
  })) {
    it(`reads ${input}`, () => expectLamp(xml));
  }

  it('reads an empty node, and keeps nested nodes apart', async () => {
    expect(await parseIntrospection('<node/>')).to.eql({ interfaces: [], children: [] });
    const { interfaces, children, nested } = await parseIntrospection(
      '<node name="/"><node name="a"><interface name="a.b"/><node name="c"/></node><node name="d"/></node>',
    );
    expect([interfaces, children, [...nested.keys()]]).to.eql([[], ['a', 'd'], ['a']]);
    expect([nested.get('a').interfaces[0].name, nested.get('a').children]).to.eql(['a.b', ['c']]);
  });

  it('skips invalid parts with a reason, and keeps the rest', async () => {
    const { interfaces, children, skipped } = await parseIntrospection(`<node>
      <interface name="nodots"/>
      <interface name="a.b">
        <method name="Good"/><method name="Good"><arg type="s" direction="out"/></method><method name="__proto__"/>
        <method name="BadType"><arg type="a{vs}"/></method>
        <method name="BadWay"><arg type="s" direction="inout"/></method>
        <signal/><property name="P" type="ss" access="read"/>
        <property name="Q" type="s" access="read"><annotation name="${EMITS}" value="sometimes"/></property>
      </interface>
      <node name="bad-name"/><node name="fine"/>
    </node>`);
    expect([Object.keys(interfaces[0].methods), interfaces[0].properties.Q.emits, children]).to.eql([
      ['Good', '__proto__'],
      false,
      ['fine'],
    ]);
    const reasons = [
      '"nodots"',
      '"Good": it occurs twice',
      'BadType',
      'BadWay direction',
      'a.b signal',
      'property P',
      '"bad-name"',
    ];
    expect(skipped).to.have.length(reasons.length);
    reasons.forEach((reason, index) => expect(skipped[index]).to.include(reason));
  });

  const nest = (depth) => '<node name="a">'.repeat(depth) + '</node>'.repeat(depth);
  for (const [xml, message] of [
    ['', 'malformed'],
    ['<!DOCTYPE\nnode>\n<node>\n<interface></node>', /Missing end tag for element interface \(line 4/],
    ['<html/>', 'root to be "node", got "html"'],
    [Buffer.from('<node name="é"/>', 'latin1'), 'cannot be read as utf-8'],
    [Buffer.from('<?xml version="1.0" encoding="x-none"?><node/>'), 'cannot be read as x-none'],
    [nest(101), 'limit of 100 elements'],
    [nest(100_000), 'limit of 100 elements'],
    [`<node>${' '.repeat(4 * 2 ** 20)}</node>`, 'limit of 4 MiB'],
  ]) {
    it(`refuses: ${message}`, () => rejection(parseIntrospection(xml), ProtocolError, message));
  }

  it('refuses a value that is neither a string nor bytes', () => rejection(parseIntrospection({}), MarshalError));

  it('reads documents at its limits', async () => {
    expect((await parseIntrospection(nest(100))).children).to.eql(['a']);
    expect(await parseIntrospection(`<node>${'\r\n'.repeat(2_000_000)}</node>`)).to.eql({
      interfaces: [],
      children: [],
    });
  });

  describe('with real files', () => {
    suiteNeeds('interface files');

    it('reads every member of the portal, NetworkManager and ModemManager interfaces', async () => {
      expect(interfaceFiles().length).to.be.at.least(120);
      for (const file of interfaceFiles()) {
        const { interfaces, skipped } = await parseIntrospection(readFileSync(file));
        const text = readFileSync(file, 'utf8').replace(/<!--.*?-->/gs, '');
        const found = interfaces.flatMap((each) => [each.methods, each.signals, each.properties].flatMap(Object.keys));
        expect([found.length, skipped], file).to.eql([
          text.match(/<(method|signal|property)\s/g)?.length ?? 0,
          undefined,
        ]);
      }
    });
  });
});

describe('hand-written or pasted XML', () => {
  const kettle = '<interface name="a.Kettle"><method name="Boil"/></interface>';
  const names = async (xml) => (await parseIntrospection(xml)).interfaces.map(({ name }) => name);

  it('may be interfaces without a root, also after an XML declaration', async () => {
    expect(await names(`${kettle}\n<interface name="a.Toaster"/>`)).to.eql(['a.Kettle', 'a.Toaster']);
    expect(await names(Buffer.from(`\ufeff<?xml version="1.0"?>\r\n<!-- a -->\r\n${kettle}`, 'utf16le'))).to.eql([
      'a.Kettle',
    ]);
    await rejection(parseIntrospection(`<!-- a -->\n${kettle}\n<interface>`), ProtocolError, 'line 3');
  });

  it('may have a raw "<" in a value, a raw "&", and "--" in a comment, but not a missing quote', async () => {
    const value = 'const QMap<QString, QList<int> >& &amp; <';
    const xml = `<node><!-- a="<" -- b --->
      <interface name="a.b">this & that<![CDATA[ & ]]><annotation name="n" value='${value}'/></interface></node>`;
    expect((await parseIntrospection(xml)).interfaces[0].annotations).to.eql({ n: value.replace('&amp;', '&') });
    await rejection(parseIntrospection('<node><node name="a/>\n<node name="/></node>'), ProtocolError, 'malformed');
  });

  it('has each of its xi:include elements reported as skipped', async () => {
    const { skipped } = await parseIntrospection(
      '<node><xi:include href="a.xml"/><interface name="a.b"><x:include href="b.xml"/></interface></node>',
    );
    expect(skipped.map((reason) => /"(.*?)"/.exec(reason)[1])).to.eql(['a.xml', 'b.xml']);
  });

  describe('as quoted by busctl, gdbus, dbus-send or our command', () => {
    suiteNeeds('busctl', 'gdbus', 'dbus-send');

    it('is read as the service sent it', async () => {
      const { daemon, server } = await startServing();
      const annotations = { 'a.Note': `it's "é" \\n \u200b 😀` };
      server.export('/a', defineInterface('a.b', { annotations }), {});
      const [name, call] = ['org.freedesktop.DBus.Introspectable', 'org.freedesktop.DBus.Introspectable.Introspect'];
      for (const printed of [
        await daemon.busctl('call', NAME, '/a', name, 'Introspect'),
        await daemon.gdbus('call', '-d', NAME, '-o', '/a', '-m', call),
        await run('dbus-send', [`--bus=${daemon.address}`, '--print-reply', `--dest=${NAME}`, '/a', call]),
        await commandOn(daemon.address).text('call', NAME, '/a', name, 'Introspect'),
      ]) {
        const { interfaces } = await parseIntrospection(printed);
        expect(interfaces.find((each) => each.name === 'a.b').annotations, printed).to.eql(annotations);
      }
    });
  });
});
