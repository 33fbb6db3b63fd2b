import { copyFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { startDaemon } from '../../spec/rigs/daemon.js';
import { driveNodeBle } from '../../spec/rigs/drive-node-ble.js';
import { bothBuses, TEMPLATES } from '../../spec/rigs/mock.js';
import { launch, ROOT, run } from '../../spec/rigs/programs.js';
import { folder, inFolder, node, onBus, tarball, write } from './installed.js';

const FILES = {
  'ble.cjs': readFileSync(join(ROOT, 'spec/rigs/node-ble.cjs')),
  'player.cjs': `const player = require('mpris-service')({ name: 'check', identity: 'Check', supportedInterfaces: ['player'] });
    player.getPosition = () => 5_000_000;
    player.metadata = { 'mpris:trackid': player.objectPath('track/0'), 'mpris:length': 60_000_000, 'xesam:title': 'Sine' };
    player.on('play', () => (player.playbackStatus = 'Playing'));
    player.on('volume', (volume) => (player.volume = volume));
    player.on('position', ({ position }) => console.log(position));`,
  'which.mjs': `import dbus, { sessionBus, Variant } from 'dbus-next';
    import { Interface } from 'dbus-next/lib/service/interface.js';
    import { parseSignature } from 'dbus-next/lib/signature.js';
    import { marshall } from 'dbus-next/lib/message.js';
    const bus = sessionBus({ negotiateUnixFd: true });
    const rx = await bus.rx;
    console.log(rx.uniqueName === bus.name, Interface === dbus.interface.Interface, parseSignature('ss').length, typeof marshall, typeof Variant);
    bus.disconnect();`,
  'fork.mjs': `import Player from '@jellybrick/mpris-service';
    import { MessageBus } from '@jellybrick/dbus-next';
    const player = new Player({ name: 'check', identity: 'Check', supportedInterfaces: ['player', 'trackList', 'playlists'] });
    if (!(player._bus instanceof MessageBus && player._bus.rx)) throw new Error('not on the stand-in');
    player.getPosition = () => 5_000_000;
    player.metadata = { 'mpris:trackid': player.objectPath('track/0'), 'mpris:length': 60_000_000, 'xesam:title': 'Sine' };
    player.on('play', () => (player.playbackStatus = 'Playing'));
    player.on('volume', (volume) => (player.volume = volume));
    player.on('position', ({ position }) => console.log(String(position)));`,
  'inner.cjs': `const MessageBus = require('dbus-next/lib/bus.js');
    const { isObjectPathValid } = require('dbus-next/lib/validators');
    const { call } = MessageBus.prototype;
    MessageBus.prototype.call = function (message) {
      if (message.member !== 'Hello') console.log(message.member);
      return call.call(this, message);
    };
    console.log(isObjectPathValid('/'));
    const bus = require('dbus-next').sessionBus();
    bus.requestName('a.b').then(() => bus.disconnect());`,
  'constants.cjs': `const plain = (value) => (typeof value === 'function' ? { ...value } : value);
    const { _getBigIntConstants, _getJSBIConstants, ...values } = require('dbus-next/lib/constants');
    const limits = [_getBigIntConstants(), _getJSBIConstants()].map((each) => Object.entries(each).map(String));
    console.log(JSON.stringify([limits, Object.keys(values).sort().map((name) => [name, plain(values[name])])]));`,
  'declared.ts': `import dbus, { DBusError, Message, MessageBus, MessageFlag, MessageType, NameFlag, Variant } from 'dbus-next';
    declare module 'dbus-next' {
      interface MessageBus { name?: string; _connection: { stream: { destroy(): void } }; _addMatch(rule: string): Promise<void> }
      interface ProxyObject { extra?: number }
      interface Message { _serial: number }
    }
    interface NamedBus extends MessageBus { name: string }
    const { Interface, method, property, signal } = dbus.interface;
    export class Served extends Interface {
      $name = 'a.b';
      @property({ signature: 's' }) Name = '';
      @property({ signature: 'u' }) get Count() { return 1; }
      @method({ inSignature: 's' }) Say(text: string) { Interface.emitPropertiesChanged(this, { Name: text }, []); }
      @signal({ signature: 's' }) Said(text: string) { return text; }
    }
    export const options: dbus.interface.PropertyOptions = { signature: 's', access: 'read' };
    export const labels: Record<MessageType, string> = {
      [MessageType.METHOD_CALL]: 'a', [MessageType.METHOD_RETURN]: 'b', [MessageType.ERROR]: 'c', [MessageType.SIGNAL]: 'd',
    };
    export async function use(bus: NamedBus, code: number, flag: MessageFlag.NO_AUTO_START) {
      let [type, flags] = [MessageType.METHOD_RETURN, MessageFlag.NO_AUTO_START];
      if (bus instanceof MessageBus) [type, flags] = [code, 0];
      flags |= flag;
      const reply = await bus.call(new Message({ type, flags, replySerial: '1' }));
      const serial: string | undefined = reply?.replySerial;
      bus.send(Message.newError('call', 'a.b'));
      bus.on('connect', () => bus._connection.stream.destroy()).on('error', (error) => error.code);
      bus.on('error', (error: DBusError) => error.type).once('message', (message) => message.member);
      await bus.requestName(bus.name, NameFlag.DO_NOT_QUEUE);
      return [serial, MessageType[type], MessageFlag[flags], new Variant().value.length, (await bus.getProxyObject('a.b', '/')).extra];
    }`,
  'jest.test.js': `const dbus = require('dbus-next');
    const Player = require('mpris-service');
    test('a proxy reads a player', async () => {
      const player = Player({ name: 'check', identity: 'Check' });
      const bus = dbus.sessionBus();
      await bus.rx;
      await player._bus.requestName('a.b');
      const object = await bus.getProxyObject('a.b', '/org/mpris/MediaPlayer2');
      const all = await object.getInterface('org.freedesktop.DBus.Properties').GetAll('org.mpris.MediaPlayer2');
      expect(all.Identity).toEqual(new dbus.Variant('s', 'Check'));
      for (const each of [bus, player._bus]) each.disconnect();
    });`,
  'typed.ts': `import * as dbus from 'dbus-next';
    interface Player extends dbus.ClientInterface { Play(): Promise<void> }
    export type Kinds = [dbus.MessageType.SIGNAL, dbus.NameFlag];
    export const handle = (bus: dbus.MessageBus, handler: Function) => bus.addMethodHandler(handler);
    export class Served extends dbus.interface.Interface {}
    Served.configureMembers({ properties: { A: { signature: 's', access: dbus.interface.ACCESS_READ } } });
    export async function use(bus: dbus.MessageBus = dbus.systemBus({ negotiateUnixFd: true })): Promise<number> {
      const object: dbus.ProxyObject = await bus.getProxyObject('a.b', '/');
      await object.getInterface<Player>('a.b').Play();
      const variant: dbus.Variant = await object.getInterface('a.b').Get('a');
      bus.on('message', (message) => message.type === dbus.MessageType.SIGNAL && message.body[0].length);
      bus.on('error', (error: dbus.DBusError) => error.reply.body);
      bus.addMethodHandler((call: dbus.Message) => bus.send(dbus.Message.newMethodReturn(call)));
      await bus.requestName('a.b', dbus.NameFlag.DO_NOT_QUEUE | dbus.NameFlag.REPLACE_EXISTING);
      return variant.value.length;
    }`,
};
const WHICH = 'true true 2 function function';
const DEPENDENTS = { 'node-ble': '1.13.0', 'mpris-service': '2.1.2' };
const QUIET = ['--ignore-scripts', '--no-audit', '--no-fund'];

describe('the installed package dbus-rx-next', function () {
  this.timeout(600_000);
  let packed, standIn;

  /** `command` installs it, with no scripts and so with no compiler. */
  async function project(name, manifest, command = ['npm', 'install', ...QUIET], env = {}) {
    mkdirSync(join(folder, name));
    copyFileSync(join(folder, packed), join(folder, name, packed));
    write(name, { 'package.json': JSON.stringify(manifest), ...FILES });
    await inFolder(name, command[0], command.slice(1), env);
  }

  before(async () => {
    packed = await run(process.execPath, [join(ROOT, '.ci/pack-dbus-next.js'), folder]);
    standIn = `file:./${packed}`;
    await project('override', { dependencies: DEPENDENTS, overrides: { 'dbus-next': standIn } });
  });

  it('takes the place of every dbus-next by an override', async () => {
    const tree = await inFolder('override', 'npm', ['ls', '--all']);
    expect([/dbus-next@0/.test(tree), existsSync(join(folder, 'override/node_modules/usocket'))]).to.eql([
      false,
      false,
    ]);
    expect(await node('override', 'which.mjs')).to.equal(WHICH);
  });

  it('lets node-ble discover, connect, read, write and get notifications', async () => {
    const daemon = await startDaemon();
    const mock = await TEMPLATES.gatt(daemon);
    await driveNodeBle(
      mock,
      launch(process.execPath, ['ble.cjs'], { cwd: join(folder, 'override'), env: bothBuses(daemon) }),
    );
  });

  async function drivePlayer(name, program) {
    const daemon = await startDaemon();
    const env = bothBuses(daemon);
    const player = launch(process.execPath, [program], { cwd: join(folder, name), env });
    for await (const owner of (await daemon.connect()).watchName('org.mpris.MediaPlayer2.check')) if (owner) break;
    const playerctl = (...args) => run('playerctl', args, { env });
    for (const command of ['play', 'volume 0.25', 'position 30']) await playerctl(...command.split(' '));
    const shown = await playerctl(
      'metadata',
      '--format',
      '{{status}} {{title}} {{mpris:length}} {{volume}} {{duration(position)}}',
    );
    expect([shown, await player.nextLine()]).to.eql(['Playing Sine 60000000 0.25 0:05', '30000000']);
  }

  it('lets playerctl drive mpris-service', () => drivePlayer('override', 'player.cjs'));

  it("takes the fork's place, and lets playerctl drive @jellybrick/mpris-service", async () => {
    const dependencies = { '@jellybrick/mpris-service': '2.2.3' };
    await project('fork', { dependencies, overrides: { '@jellybrick/dbus-next': standIn } });
    await drivePlayer('fork', 'fork.mjs');
  });

  it('has the inner modules and the declarations that dbus-next has', async () => {
    const tools = { typescript: '5.4', '@types/node': '20' };
    const flags = ['--noEmit', '--strict', '--esModuleInterop', '--experimentalDecorators', '--target', 'es2020'];
    for (const [name, source] of Object.entries({ theirs: '0.10.2', ours: standIn })) {
      await project(name, { dependencies: { 'dbus-next': source, ...tools } });
      expect(await node(name, 'inner.cjs')).to.equal('true\nRequestName');
      expect(
        await node(name, 'node_modules/typescript/bin/tsc', ...flags, '--module', 'commonjs', 'declared.ts'),
      ).to.equal('');
    }
    expect(await node('ours', 'constants.cjs')).to.equal(await node('theirs', 'constants.cjs'));
  });

  it('loads and works under Jest 24, with mpris-service', async () => {
    const dependencies = { 'mpris-service': DEPENDENTS['mpris-service'], 'dbus-next': standIn, jest: '24' };
    await project('jest', { dependencies, overrides: { 'dbus-next': '$dbus-next' } });
    for (const environment of ['node', 'jsdom']) {
      const report = await onBus('jest', 'node_modules/.bin/jest', ['--json', `--env=${environment}`]);
      expect(JSON.parse(report)).to.include({ numPassedTests: 1, success: true });
    }
  });

  it('works by an alias, compiles a program written for dbus-next, and shares an installed dbus-rx', async () => {
    const dependencies = { ...DEPENDENTS, 'dbus-next': standIn, typescript: '5.4', '@types/node': '20', esbuild: '0' };
    await project('alias', { dependencies, overrides: { 'dbus-next': '$dbus-next' } });
    expect(await inFolder('alias', 'npm', ['ls', '--all'])).to.not.include('dbus-next@0');
    expect(await node('alias', 'which.mjs')).to.equal(WHICH);
    const flags = ['--noEmit', '--strict', '--target', 'es2020', '--module', 'commonjs'];
    expect(await node('alias', 'node_modules/typescript/bin/tsc', ...flags, 'typed.ts')).to.equal('');
    write('alias', {
      'entry.cjs':
        "const bus = require('dbus-next').sessionBus().on('connect', () => (console.log('connected'), bus.disconnect()));",
    });
    await inFolder('alias', 'node_modules/.bin/esbuild', [
      'entry.cjs',
      '--bundle',
      '--platform=node',
      '--outfile=../next-bundle/out.cjs',
    ]);
    expect(await node('next-bundle', 'out.cjs')).to.equal('connected');

    await inFolder('alias', 'npm', ['install', ...QUIET, tarball]);
    const script = `const bus = require('dbus-next').sessionBus();
      bus.rx.then((rx) => rx.call({ destination: 'a.b', path: '/', member: 'C' }))
        .catch((error) => (console.log(error instanceof require('dbus-rx').DBusError), bus.disconnect()));`;
    expect(await node('alias', '--eval', script)).to.equal('true');
  });

  for (const [manager, field, ...flags] of [
    ['pnpm@10', (overrides) => ({ pnpm: { overrides } }), '--store-dir=store'],
    ['yarn@1', (resolutions) => ({ resolutions }), '--cache-folder=cache'],
  ]) {
    it(`takes its place under ${manager}`, async () => {
      const name = manager.split('@')[0];
      const registry = await run('npm', ['config', 'get', 'registry']);
      const command = ['npx', '--yes', manager, 'install', '--ignore-scripts', `--registry=${registry}`, ...flags];
      await project(name, { dependencies: DEPENDENTS, ...field({ 'dbus-next': standIn }) }, command);
      const script = `const { bluetooth, destroy } = require('node-ble').createBluetooth();
        require('mpris-service');
        bluetooth.dbus.rx.then(() => (console.log('on dbus-rx'), destroy()));`;
      expect(await inFolder(name, process.execPath, ['--eval', script], bothBuses(await startDaemon()))).to.equal(
        'on dbus-rx',
      );
    });
  }
});
