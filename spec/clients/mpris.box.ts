// box: mpv
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import * as mpris from '../../lib/clients/mpris/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectSameMembers } from '../rigs/definitions.js';
import { ownerOf, session, stopService } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const { players, servePlayer } = mpris;
const MPV = 'org.mpris.MediaPlayer2.mpv';
const path = '/org/mpris/MediaPlayer2';
const SECOND = 1e6;

const namesOf = (list) => list.map(({ name }) => name);
const latest = async (log, test) => (await log.until((values) => values.length > 0 && test(values.at(-1)))).at(-1);
const playerctl = (...args) => run('playerctl', ['--player=demo', ...args]);

/** The URI of a silent Sun audio file: 8-bit samples at 8 kHz. */
function silence(name, seconds) {
  const file = join(tempFolder(), `${name}.au`);
  const bytes = Buffer.alloc(24 + seconds * 8000);
  [0x2e736e64, 24, seconds * 8000, 2, 8000, 1].forEach((word, index) => bytes.writeUInt32BE(word, index * 4));
  writeFileSync(file, bytes);
  return pathToFileURL(file).href;
}

/** A fresh mpv, paused in a track of ten minutes. */
async function pausedMpv() {
  const bus = await session();
  const restart = await stopService(bus, MPV);
  await restart();
  const [mpv] = await firstValueFrom(players(bus));
  const states = record(mpv.state);
  await states.count(1);
  await mpv.proxy.OpenUri(silence('first', 600));
  await latest(states, ({ track }) => track?.length);
  await mpv.proxy.Pause();
  const { track } = await latest(states, ({ status }) => status === 'paused');
  const seekTo = async (seconds) => {
    await mpv.proxy.SetPosition(track.id, seconds * SECOND);
    await latest(states, ({ position }) => Math.abs(position - seconds * SECOND) < SECOND);
  };
  return { bus, mpv, states, track, seekTo };
}

describe('MPRIS, with mpv', () => {
  it('defines what mpv and playerctld serve', async () => {
    const bus = await session();
    const destination = 'org.mpris.MediaPlayer2.playerctld';
    const daemon = launch('playerctld', []);
    await ownerOf(bus, destination);
    const real = [
      ...(await bus.introspect({ destination: MPV, path })).interfaces,
      ...(await bus.introspect({ destination, path })).interfaces,
    ];
    await daemon.kill();
    await ownerOf(bus, destination, (owner) => !owner);
    expect(definitionsIn(mpris)).to.have.length(4);
    for (const definition of definitionsIn(mpris)) expectSameMembers(definition, real);
  });

  it('follows mpv as it dies and returns, and keeps the objects of the others', async () => {
    const bus = await session();
    const served = await servePlayer(await session(), { name: 'demo' });
    afterTest(() => served.close());
    const lists = record(players(bus));
    const [[demo, mpv]] = await lists.count(1);
    expect(await mpv.application.$properties.Identity.get()).to.equal('mpv');
    const states = record(mpv.state);
    // The status is left out, because an idle mpv that has just started sometimes says that it plays.
    expect((await states.count(1))[0]).to.include({ volume: 1, track: undefined, canPlay: true });

    const restart = await stopService(bus, MPV);
    expect(await states.ended()).to.equal(undefined);
    await rejection(mpv.position(), Error, MPV);
    await restart();
    await lists.count(3);
    expect(lists.values.map(namesOf)).to.eql([['demo', 'mpv'], ['demo'], ['demo', 'mpv']]);
    expect(lists.values.every(([first]) => first === demo)).to.equal(true);
    expect(await firstValueFrom(lists.values[2][1].state)).to.include({ volume: 1, canPlay: true });
    lists.stop();
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('reads the track, and follows seeks, the status and the next track', async () => {
    const { mpv, states, track, seekTo } = await pausedMpv();
    expect(track).to.include({ title: 'first.au', length: 600 * SECOND });
    await seekTo(200);
    const pausedAt = await mpv.position();
    expect(pausedAt).to.be.closeTo(Number(await mpv.proxy.$properties.Position.get()), SECOND);

    await mpv.proxy.Play();
    await latest(states, ({ status }) => status === 'playing');
    await waitFor('mpv to play on', async () => (await mpv.proxy.$properties.Position.get()) >= pausedAt + SECOND / 4);
    expect(await mpv.position()).to.be.above(pausedAt);

    await mpv.proxy.OpenUri(silence('second', 300));
    await latest(states, (state) => state.track?.length === 300 * SECOND);
    await latest(states, ({ position }) => position < 100 * SECOND);
    await mpv.proxy.Stop();
    await latest(states, (state) => state.status === 'stopped' && !state.track);
    expect(await mpv.position()).to.equal(0);
  });

  it('works the position out while mpv is frozen, up to the end of the track', async () => {
    const { bus, mpv, states, seekTo } = await pausedMpv();
    await mpv.proxy.$properties.Rate.set(2);
    await latest(states, ({ rate }) => rate === 2);
    await seekTo(100);
    await mpv.proxy.Play();
    await latest(states, ({ status }) => status === 'playing');
    const pid = await bus.daemon.GetConnectionUnixProcessID(MPV);
    process.kill(pid, 'SIGSTOP');
    afterTest(() => process.kill(pid, 'SIGCONT'));
    let now = performance.now();
    performance.now = () => now;
    afterTest(() => delete performance.now);
    const frozenAt = await mpv.position();
    now += 10_000;
    expect(await mpv.position()).to.be.closeTo(frozenAt + 20 * SECOND, 1);
    now += 600_000;
    expect(await mpv.position()).to.equal(600 * SECOND);
    expect(namesOf(await firstValueFrom(players(bus)))).to.eql(['mpv']);
  });

  it('asks mpv for the position while the state is not followed', async () => {
    const { mpv, states, seekTo } = await pausedMpv();
    await seekTo(100);
    states.stop();
    await mpv.proxy.$signals.Seeked.after(() => mpv.proxy.Seek(50 * SECOND));
    expect(await mpv.position()).to.be.closeTo(150 * SECOND, SECOND);
  });

  it('serves an instance beside mpv under the same name', async () => {
    await using served = await servePlayer(await session(), { name: 'mpv' });
    expect(served.name).to.equal(`mpv.instance${process.pid}`);
    expect((await run('playerctl', ['--list-all'])).split('\n')).to.have.members(['mpv', served.name]);
  });
});

describe('a served player, with playerctl', () => {
  const track = { id: 'one', title: 'Sine', artists: ['Oscillator'], album: 'Waves', length: 180 * SECOND };

  it('takes every command', async () => {
    const asked = [];
    const kinds = ['Play', 'Pause', 'Stop', 'Next', 'Previous', 'Seek', 'OpenUri', 'Volume', 'Loop', 'Shuffle'];
    const handlers = kinds.map((kind) => [`on${kind}`, (...args) => asked.push([kind, ...args].join(' '))]);
    const state = { status: 'paused', track };
    await using served = await servePlayer(await session(), { name: 'demo', state, ...Object.fromEntries(handlers) });
    const commands = {
      play: 'Play',
      pause: 'Pause',
      'play-pause': 'Play',
      stop: 'Stop',
      next: 'Next',
      previous: 'Previous',
      'position 30': 'Seek 30000000',
      'position 5-': 'Seek 25000000',
      'open file:///a.ogg': 'OpenUri file:///a.ogg',
      'volume 0.5': 'Volume 0.5',
      'loop Track': 'Loop track',
      'shuffle On': 'Shuffle true',
    };
    for (const command of Object.keys(commands)) await playerctl(...command.split(' '));
    expect(asked).to.eql(Object.values(commands));
    const read = await Promise.all(['position', 'volume', 'loop', 'shuffle'].map((what) => playerctl(what)));
    expect([...read, served.position()]).to.eql(['25.000000', '0.500000', 'Track', 'On', 25 * SECOND]);
  });

  it('shows updates and seeks, and is refused what it has no handler for', async () => {
    await using served = await servePlayer(await session(), {
      name: 'demo',
      state: { status: 'paused', track },
      onPlay() {},
    });
    const format = '{{title}} by {{artist}} at {{duration(position)}} of {{duration(mpris:length)}}';
    const following = launch('playerctl', ['--player=demo', '--follow', 'metadata', '--format', format]);
    const shows = async (line) => {
      while ((await following.nextLine()) !== line);
    };
    await shows('Sine by Oscillator at 0:00 of 3:00');
    served.update({ position: 61 * SECOND });
    await shows('Sine by Oscillator at 1:01 of 3:00');
    served.update({ track: { ...track, id: 'two', title: 'Square' }, position: 7 * SECOND });
    await shows('Square by Oscillator at 0:07 of 3:00');
    await rejection(playerctl('next'), Error, 'No player could handle this command');
    served.update({ canPlay: false });
    await rejection(playerctl('metadata'), Error, 'No player could handle this command');
  });
});
