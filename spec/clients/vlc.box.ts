// box: mpv vlc
import { chmodSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { players, TrackList } from '../../lib/clients/mpris/index.js';
import { ownerOf, session } from '../rigs/in-box.js';
import { record, recordWarnings } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const SECOND = 1e6;
const TONE = '/run/box/tone.wav';
const latest = async (log, test) => (await log.until((values) => values.length > 0 && test(values.at(-1)))).at(-1);

describe('MPRIS, with VLC beside mpv and playerctld', () => {
  let bus, list;
  before(async () => {
    await run('mpv', ['--load-scripts=no', 'av://lavfi:sine=d=120:r=8000', `--o=${TONE}`]);
    chmodSync(TONE, 0o644);
  });
  beforeEach(async () => {
    bus = await session();
    launch('playerctld', []);
    await ownerOf(bus, 'org.mpris.MediaPlayer2.playerctld');
    list = await firstValueFrom(players(bus));
  });

  it('lists the two players, and not playerctld', () => {
    expect(list.map(({ name }) => name)).to.eql(['mpv', 'vlc']);
  });

  it('plays, toggles and seeks each player once, and reads their states alike', async () => {
    const [url, warnings] = [pathToFileURL(TONE).href, recordWarnings()];
    for (const player of list) {
      const states = record(player.state);
      await states.count(1);
      await player.proxy.OpenUri(url);
      const { track } = await latest(states, ({ track }) => track?.length);
      expect(track.url, player.name).to.equal(url);
      expect(track.length / SECOND, player.name).to.be.closeTo(120, 2);
      // mpv can call itself stopped while it plays its first track, and VLC ignores Pause while it opens the file.
      await waitFor('a pause', () => player.proxy.Pause().then(() => states.values.at(-1).status === 'paused'));
      for (const wanted of ['playing', 'paused', 'playing']) {
        await player.proxy.PlayPause();
        await latest(states, ({ status }) => status === wanted);
      }
      // VLC announces a seek only while it plays.
      await player.proxy.SetPosition(track.id, 60 * SECOND);
      await latest(states, ({ position }) => Math.abs(position - 60 * SECOND) < SECOND);
      const seconds = Number(await run('playerctl', [`--player=${player.name}`, 'position']));
      expect((await player.position()) / SECOND, player.name).to.be.closeTo(seconds, 1);
    }
    const tracks = bus.proxy(TrackList, { destination: 'org.mpris.MediaPlayer2.vlc' });
    const [metadata] = await tracks.GetTracksMetadata(await tracks.$properties.Tracks.get());
    expect([metadata['xesam:url'], warnings.values]).to.eql([url, []]);
  });
});
