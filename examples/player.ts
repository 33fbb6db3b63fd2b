// A media player that makes no sound. Try `playerctl play`, `playerctl next` and `playerctl metadata`.
import { sessionBus } from 'dbus-rx';
import { type ServedPlayer, servePlayer } from 'dbus-rx/mpris';

const tracks = ['Sine', 'Square', 'Sawtooth'].map((title) => ({ title, artists: ['Oscillator'], length: 180e6 }));
let index = 0;

const player: ServedPlayer = await servePlayer(await sessionBus(), {
  name: 'example',
  identity: 'Example player',
  state: { track: tracks[0] },
  onPlay: () => player.update({ status: 'playing' }),
  onPause: () => player.update({ status: 'paused' }),
  onStop: () => player.update({ status: 'stopped' }),
  onNext: () => player.update({ track: tracks.at(++index % tracks.length) }),
  onPrevious: () => player.update({ track: tracks.at(--index % tracks.length) }),
  onSeek: (position) => console.log(`at ${position / 1e6} s`),
  onVolume: (volume) => console.log(`volume ${volume}`),
});
console.log('ready for playerctl');
