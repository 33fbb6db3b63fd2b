import { getEventListeners } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { filter, firstValueFrom } from 'rxjs';
import { MediaPlayer2, Player, players, servePlayer } from '../../lib/clients/mpris/index.js';
import { ConnectionClosedError, DBusError, MarshalError, Variant } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { startRelay } from '../rigs/relay.js';

const path = '/org/mpris/MediaPlayer2';
const SECOND = 1e6;
const reconnect = { initialDelay: 1, maxDelay: 5 };

const v = (signature, value) => new Variant(signature, value);
const busName = (name) => `org.mpris.MediaPlayer2.${name}`;
const namesOf = (list) => list.map(({ name }) => name);
const latest = async (log, test) => (await log.until((values) => values.length > 0 && test(values.at(-1)))).at(-1);

/** Stops the monotonic clock, and gives the function that moves it on by some seconds. */
function holdClock() {
  let now = Math.ceil(performance.now());
  performance.now = () => now;
  afterTest(() => delete performance.now);
  return (seconds) => (now += seconds * 1000);
}

describe('MPRIS', () => {
  let daemon, bus;
  beforeEach(async () => (bus = await (daemon = await startDaemon()).connect()));

  /** A player that sends just the variants that it is given. */
  async function fake(name, properties = {}, answers: (call) => unknown = () => true) {
    const own = await daemon.connect();
    own.calls(path).subscribe((call) => {
      const { member, body } = call.message;
      if (!answers(call)) return;
      if (member === 'GetAll') call.reply({ signature: 'a{sv}', body: [properties] });
      else if (properties[body[1]]) call.reply({ signature: 'v', body: [properties[body[1]]] });
      else call.fail(new DBusError('org.freedesktop.DBus.Error.UnknownProperty'));
    });
    await own.requestName(busName(name));
    const emit = (from, member, signature, ...body) => own.emit({ path, interface: from, member, signature, body });
    return {
      own,
      properties,
      seeked: (signature, position) => emit(Player.name, 'Seeked', signature, position),
      change(changed) {
        Object.assign(properties, changed);
        return emit('org.freedesktop.DBus.Properties', 'PropertiesChanged', 'sa{sv}as', Player.name, changed, []);
      },
    };
  }
  const find = async (name) => (await firstValueFrom(players(bus))).find((player) => player.name === name);

  describe('players', () => {
    it('gives an empty list at once, passes over other names, and completes with the bus', async () => {
      const lists = record(players(bus), namesOf);
      await lists.count(1);
      for (const name of ['org.mpris.MediaPlayer2', 'org.mpris.MediaPlayer2x.a', busName('a.b')])
        await bus.requestName(name);
      const states = record((await find('a.b')).state);
      await bus.close();
      expect([await lists.ended(), await states.ended(), lists.values]).to.eql([undefined, undefined, [[], ['a.b']]]);
    });

    it('does not list a player that the bus could start', async () => {
      const [folder, name] = [tempFolder(), busName('asleep')];
      writeFileSync(join(folder, `${name}.service`), `[D-BUS Service]\nName=${name}\nExec=/bin/false\n`);
      const client = await (await startDaemon({ config: `<servicedir>${folder}</servicedir>` })).connect();
      expect(await client.daemon.ListActivatableNames()).to.include(name);
      expect(await firstValueFrom(players(client))).to.eql([]);
    });

    it('starts no player, whatever is done with one', async () => {
      const flags = [];
      await fake('a', {}, ({ message }) => flags.push(message.flags));
      const player = await find('a');
      await Promise.allSettled([player.position(), player.proxy.Play(), player.application.Raise()]);
      await firstValueFrom(player.state);
      expect(flags).to.eql([2, 2, 2, 2]);
    });

    it('shows a good player beside a hung one and one without an object', async () => {
      await fake('hung', {}, () => false);
      await fake('good', { PlaybackStatus: v('s', 'Playing') });
      const late = await daemon.connect();
      await late.requestName(busName('late'));
      const list = await firstValueFrom(players(bus));
      expect(namesOf(list)).to.eql(['good', 'hung', 'late']);
      const refused = firstValueFrom(bus.messages.pipe(filter(({ errorName }) => errorName)));
      const [good, hung, waiting] = list.map(({ state }) => record(state, ({ status }) => status));
      expect(await good.count(1)).to.eql(['playing']);
      await refused;
      await servePlayer(late, { name: 'late', state: { status: 'paused' } });
      expect([await waiting.count(1), hung.values]).to.eql([['paused'], []]);

      const stop = new AbortController();
      const asking = list[1].position({ signal: stop.signal });
      stop.abort(new Error('enough'));
      await rejection(asking, Error, 'enough');
      for (const log of [good, hung, waiting]) log.stop();
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('lists again after a reconnection, and errors when the bus is lost for good', async () => {
      const lists = record(players(await daemon.connect({ reconnect })), namesOf);
      const doomed = record(players(bus));
      await lists.count(1);
      await servePlayer(await daemon.connect({ reconnect }), { name: 'a' });
      await lists.count(2);
      await daemon.kill();
      expect(await doomed.ended()).to.be.instanceOf(ConnectionClosedError);
      await daemon.restart();
      expect(await lists.count(4)).to.eql([[], ['a'], [], ['a']]);
    });

    it('normalises values of the wrong types', async () => {
      const odd = await fake('odd', { PlaybackStatus: v('s', 'PAUSED'), Shuffle: v('i', 1), Volume: v('s', '0.5') });
      const states = record((await find('odd')).state);
      const [first] = await states.count(1);
      expect(first).to.include({ status: 'paused', shuffle: true, volume: 0.5, rate: 1, track: undefined });
      let serial = 0;
      const read = async (metadata) => {
        const id = `spotify:track:${++serial}`;
        await odd.change({ Metadata: v('a{sv}', { 'mpris:trackid': v('s', id), ...metadata }) });
        return (await latest(states, ({ track }) => track?.id === id)).track;
      };
      for (const length of [v('i', 9), v('u', 9), v('t', 9n), v('x', 9n), v('d', 9.2), v('s', '9'), v('v', v('q', 9))])
        expect((await read({ 'mpris:length': length })).length, length.signature).to.equal(9);
      for (const length of [v('x', -1n), v('x', 0n), v('x', 2n ** 63n - 1n), v('d', NaN), v('s', 'long'), v('b', true)])
        expect((await read({ 'mpris:length': length })).length, length.signature).to.equal(undefined);
      const track = await read({
        'xesam:artist': v('s', 'One'),
        'xesam:albumArtist': v('av', [v('s', 'Two'), v('s', '')]),
        'xesam:title': v('as', ['Title']),
        'xesam:album': v('i', 1989),
        'xesam:trackNumber': v('s', '3'),
        'own:key': v('b', true),
      });
      expect(track).to.deep.include({ artists: ['One'], albumArtists: ['Two'], title: 'Title', album: '1989' });
      expect([track.trackNumber, track.genres, track.metadata['own:key']]).to.eql([3, [], true]);
      await odd.change({ Metadata: v('s', 'nothing') });
      await latest(states, (state) => state.track === undefined);
    });

    it('works out the position from the rate, seeks, the status and the track', async () => {
      const metadata = (id) => v('a{sv}', { 'mpris:trackid': v('o', id), 'mpris:length': v('x', 100 * SECOND) });
      const properties = { PlaybackStatus: v('s', 'Playing'), Position: v('x', 10 * SECOND), Metadata: metadata('/a') };
      const remote = await fake('a', properties, ({ message }) => message.member === 'GetAll');
      const player = await find('a');
      const pass = holdClock();
      const states = record(player.state);
      await states.count(1);
      const after = async (action, seconds) => {
        const count = states.values.length;
        await action();
        await states.count(count + 1);
        pass(seconds);
        return (await player.position()) / SECOND;
      };
      pass(2);
      expect(await player.position()).to.equal(12 * SECOND);
      expect(await after(() => remote.change({ Rate: v('d', 2) }), 3)).to.equal(18);
      expect(await after(() => remote.change({ PlaybackStatus: v('s', 'Paused') }), 5)).to.equal(18);
      expect(await after(() => remote.seeked('u', 50 * SECOND), 5)).to.equal(50);
      expect(await after(() => remote.change({ PlaybackStatus: v('s', 'Playing') }), 40)).to.equal(100);
      expect(await after(() => remote.change({ Metadata: metadata('/b') }), 1)).to.equal(2);
      expect(await after(() => remote.change({ Rate: v('d', -1) }), 5)).to.equal(0);
      expect(await after(() => remote.seeked('x', 50 * SECOND), 1)).to.equal(49);
      expect(await after(() => remote.change({ PlaybackStatus: v('s', 'Stopped') }), 1)).to.equal(0);
    });

    it('asks where a new track starts, and lets a later seek beat the answer', async () => {
      let held;
      const hold = () => new Promise((resolve) => (held = resolve));
      const remote = await fake('a', {}, (call) => call.message.member === 'GetAll' || void held(call));
      const player = await find('a');
      const states = record(player.state);
      await states.count(1);
      const skip = async (title) =>
        (await Promise.all([hold(), remote.change({ Metadata: v('a{sv}', { 'xesam:title': v('s', title) }) })]))[0];
      (await skip('resumed')).reply({ signature: 'v', body: [v('x', 7n)] });
      await latest(states, ({ position }) => position === 7);

      const call = await skip('next');
      await remote.seeked('x', 30n);
      call.reply({ signature: 'v', body: [v('x', 8n)] });
      await remote.change({ Volume: v('d', 0.5) });
      await latest(states, ({ volume }) => volume === 0.5);
      expect(await player.position()).to.equal(30);
    });
  });

  describe('servePlayer', () => {
    const track = { id: '/track/1', title: 'One', length: 100 * SECOND };
    const target = { destination: busName('a') };
    async function serve(options) {
      const own = await daemon.connect();
      const served = await servePlayer(own, { name: 'a', state: { status: 'paused', track }, ...options });
      const log = record(bus.signals({ path }), ({ member, body }) =>
        member === 'Seeked' ? body[0] : Object.keys(body[1]),
      );
      await roundTrip(bus);
      const proxy = bus.proxy(Player, target);
      const signals = async () => (await proxy.$getAll(), await proxy.$getAll(), log.values.splice(0));
      return { own, served, proxy, application: bus.proxy(MediaPlayer2, target), signals };
    }
    const abilities = async (proxy) =>
      Object.entries(await proxy.$getAll()).flatMap(([name, value]) => (/^Can/.test(name) && value ? [name] : []));

    it('can do nothing without handlers', async () => {
      const { proxy, application } = await serve({});
      expect([await abilities(proxy), await abilities(application)]).to.eql([[], []]);
      expect(await proxy.$getAll()).to.not.have.any.keys('LoopStatus', 'Shuffle');
      await Promise.all([proxy.Play(), proxy.Next(), proxy.Seek(1)]);
      for (const ask of [
        proxy.PlayPause,
        proxy.Stop,
        () => proxy.OpenUri('a:b'),
        () => proxy.$properties.Volume.set(0),
      ])
        expect((await rejection(ask())).errorName).to.equal('org.freedesktop.DBus.Error.NotSupported');
    });

    it('can do what it has handlers for, unless the state withdraws it', async () => {
      const asked = [];
      const onNext = () => asked.push('next');
      const { served, proxy, application, signals } = await serve({ onNext, onRaise: () => asked.push('raise') });
      expect([await abilities(proxy), await abilities(application)]).to.eql([
        ['CanControl', 'CanGoNext'],
        ['CanRaise'],
      ]);
      await Promise.all([proxy.Next(), application.Raise()]);
      served.update({ canGoNext: false, canPlay: true });
      await proxy.Next();
      expect([asked, await abilities(proxy), await signals()]).to.eql([
        ['next', 'raise'],
        ['CanControl'],
        [['CanGoNext']],
      ]);
    });

    it('serves a moving position, and announces only its jumps', async () => {
      const pass = holdClock();
      const { served, proxy, signals } = await serve({ state: { status: 'playing', rate: 2, track } });
      pass(5);
      expect(await proxy.$properties.Position.get()).to.equal(10_000_000n);
      served.update({ position: 10.3 * SECOND, track: { ...track }, status: 'playing' });
      expect(await signals()).to.eql([]);
      served.update({ position: 10.6 * SECOND });
      expect(await signals()).to.eql([10_600_000n]);
      served.update({ track: { title: 'Two' } });
      expect([await signals(), served.position()]).to.eql([[['Metadata']], 0]);
      served.update({ track: { title: 'Three' }, position: 5 * SECOND });
      expect(await signals()).to.eql([['Metadata'], 5_000_000n]);
    });

    it('seeks within the present track only, and emits Seeked once for each', async () => {
      const asked = [];
      const { served, proxy, signals } = await serve({
        onNext: () => asked.push('next'),
        onSeek: (position) => (asked.push(position), position === 9 && served.update({ position: 8 })),
      });
      await proxy.SetPosition('/track/0', 1);
      await proxy.SetPosition('/track/1', -1);
      await proxy.SetPosition('/track/1', 101 * SECOND);
      await proxy.SetPosition('/track/1', 5);
      for (const offset of [4, -20, 101 * SECOND]) await proxy.Seek(offset);
      expect([asked, await signals()]).to.eql([
        [5, 9, 0, 'next'],
        [5n, 8n, 0n],
      ]);

      served.update({ track: { title: 'Two' } });
      const stale = (await proxy.$properties.Metadata.get())['mpris:trackid'];
      served.update({ track: { title: 'Three' } });
      await proxy.SetPosition(stale, 1);
      expect(asked).to.have.length(4);
    });

    it('takes a setting once its handler has, within its range', async () => {
      recordWarnings();
      const asked = [];
      const { served, proxy, application, signals } = await serve({
        maximumRate: 2,
        onRate: (rate) => asked.push(rate),
        onPause: () => asked.push('pause'),
        onVolume: (volume) => volume > 1 && served.update({ volume: 0.9 }),
        onShuffle: () => Promise.reject(new Error('broken')),
        onLoop() {},
        onFullscreen() {},
      });
      const { Rate, Volume, Shuffle, LoopStatus } = proxy.$properties;
      for (const rate of [9, 0]) await Rate.set(rate);
      await Volume.set(-1);
      expect(await Volume.get()).to.equal(0);
      await Volume.set(3);
      await rejection(Shuffle.set(true));
      await rejection(Rate.set(NaN), Error, 'NaN is not a rate');
      await rejection(LoopStatus.set('Twice'), Error, 'None, Track or Playlist');
      await application.$properties.Fullscreen.set(true);
      expect(await proxy.$getAll()).to.include({ Rate: 2, Volume: 0.9, Shuffle: false, LoopStatus: 'none' });
      expect([asked, await application.$properties.Fullscreen.get()]).to.eql([[2, 'pause'], true]);
      await signals();
      served.update({ volume: 0.1, loop: 'track', shuffle: true, rate: 1 });
      expect((await signals()).flat()).to.have.members(['Volume', 'LoopStatus', 'Shuffle', 'Rate']);
    });

    it('takes the first free name of an instance, and leaves nothing when closed', async () => {
      const { own, served } = await serve({});
      const others = [];
      for (const other of [bus, await daemon.connect()]) others.push(await servePlayer(other, { name: 'a' }));
      expect(namesOf(others)).to.eql([`a.instance${process.pid}`, `a.instance${process.pid}_2`]);
      await rejection(servePlayer(own, { name: 'b' }), Error, path);
      await served.close();
      expect([[...own.names], await rulesOnBus(own)]).to.eql([[], []]);
      expect((await servePlayer(own, { name: 'a' })).name).to.equal('a');
    });

    it('becomes an instance if its name is taken while it reconnects', async () => {
      recordWarnings();
      const relay = await startRelay(daemon.socket);
      const served = await servePlayer(await connectTo(relay.address, { reconnect }), { name: 'a' });
      await bus.requestName(busName('a'), { queue: true });
      const lists = record(players(bus), namesOf);
      relay.cut();
      await relay.closeBusSide();
      expect(await latest(lists, (names) => names.length === 2)).to.have.members(['a', `a.instance${process.pid}`]);
      expect(served.name).to.equal(`a.instance${process.pid}`);
    });

    it('is closed without waiting for a bus that is away, and does not take its name again', async () => {
      const ours = await daemon.connect({ reconnect, timeout: Infinity });
      const served = await servePlayer(ours, { name: 'a' });
      await daemon.kill();
      for await (const state of ours.state) if (state === 'reconnecting') break;
      await served.close();
      await daemon.restart();
      expect(await ours.daemon.NameHasOwner(busName('a'))).to.equal(false);
    });

    it('leaves nothing when it is aborted', async () => {
      const stop = new AbortController();
      const serving = servePlayer(bus, { name: 'a', signal: stop.signal });
      stop.abort(new Error('enough'));
      await rejection(serving, Error, 'enough');
      await servePlayer(bus, { name: 'b' });
      expect([[...bus.names], getEventListeners(stop.signal, 'abort')]).to.eql([[busName('b')], []]);
    });

    it('names what is wrong with its input, and then changes nothing', async () => {
      for (const [options, text] of [
        [{}, 'name: expected'],
        [{ name: 'my player' }, "got 'my player'"],
        [{ name: 'a', play() {} }, 'unknown key "play"'],
        [{ name: 'a', onPlay: true }, 'onPlay: expected a function'],
        [{ name: 'a', state: { status: 'Playing' } }, 'one of playing, paused, stopped'],
      ])
        await rejection(servePlayer(bus, options), MarshalError, text);
      const { served, signals } = await serve({});
      for (const [update, text] of [
        [{ position: NaN }, 'position: expected'],
        [{ track: { artists: 'One' } }, 'artists: expected an array of strings'],
        [{ track: { title: 'a\0b' } }, 'xesam:title'],
        [{ track: { metadata: { 'xesam:useCount': 'many' } } }, 'xesam:useCount'],
      ])
        expect(() => served.update({ status: 'playing', ...update })).to.throw(MarshalError, text);
      expect(await signals()).to.eql([]);
    });
  });
});
