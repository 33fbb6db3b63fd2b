import { runInThisContext } from 'node:vm';
import { expect } from 'chai';
import ts from 'typescript';
import { need, requirePeer } from '../rigs/programs.js';
import { NAME, pair, play } from './scenario.js';

const SOURCE = `const { Interface, method, property, signal } = dbus.interface;
  const READ_ONLY = { signature: 's', access: 'read' };
  const optional = { signature: 'b' };
  class Base extends Interface {
    @property(READ_ONLY) Model = 'one';
    @method({ outSignature: 's' }) Who() { return 'base'; }
  }
  class Served extends Base {
    level = 1;
    @property(READ_ONLY) Maker = 'us';
    @property(optional) Optional = true;
    @property({ signature: 'u' }) get Level() { return this.level; }
    set Level(level) { this.level = level; Interface.emitPropertiesChanged(this, { Level: level }); }
    @method({ outSignature: 's' }) Who() { return 'served'; }
    @method({ inSignature: 's', name: 'Say' }) say(text) { this.Said(text); }
    @method() Nothing() {}
    @signal({ signature: 's' }) Said(text) { return text.toUpperCase(); }
  }
  result.classes = { Base, Served, optional };`;

const byTypeScript = (options) => () =>
  ts.transpileModule(SOURCE, { compilerOptions: { target: 'es2022', ...options } }).outputText;

const byBabel = (options) => () => {
  need('npm peers');
  const plugins = [
    [requirePeer('@babel/plugin-proposal-decorators'), options],
    requirePeer('@babel/plugin-transform-class-properties'),
  ];
  return requirePeer('@babel/core').transformSync(SOURCE, { plugins, configFile: false, sourceType: 'script' }).code;
};

const COMPILERS = {
  "TypeScript's standard decorators": byTypeScript({}),
  "TypeScript's experimentalDecorators": byTypeScript({ experimentalDecorators: true }),
  "Babel's legacy decorators": byBabel({ version: 'legacy' }),
  "Babel's decorators of 2018-09": byBabel({ version: '2018-09', decoratorsBeforeExport: true }),
};

describe("the stand-in's decorators", () => {
  for (const [kind, compile] of Object.entries(COMPILERS)) {
    it(`work as ${kind}`, () =>
      play('ours', async (stage) => {
        const result = {};
        runInThisContext(`(dbus, result) => { ${compile()} }`)(stage.dbus, result);
        const { Base, Served, optional } = result.classes;
        const { server, client, proxy, properties } = await pair(stage, Served);
        const values = async (path) => {
          const object = await client.getProxyObject(NAME, path);
          const all = await object.getInterface('org.freedesktop.DBus.Properties').GetAll(NAME);
          return Object.fromEntries(Object.entries(all).map(([name, { value }]) => [name, value]));
        };
        const heard = [];
        proxy.on('Said', (text) => heard.push(text));
        properties.on('PropertiesChanged', (_, { Level }) => heard.push(Level.value));
        await properties.Set(NAME, 'Level', new stage.dbus.Variant('u', 3));
        await proxy.Say('a');
        expect([heard, await proxy.Who(), await proxy.Nothing()]).to.eql([[3, 'A'], 'served', null]);
        expect(await values('/a/b')).to.eql({ Model: 'one', Maker: 'us', Optional: true, Level: 3 });

        optional.disabled = true;
        server.export('/base', new Base(NAME));
        expect(await values('/a/b')).to.not.have.property('Optional');
        expect(await values('/base')).to.eql({ Model: 'one' });
      }));
  }
});
