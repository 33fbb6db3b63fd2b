// A media player that makes no sound. Try `playerctl play`, `playerctl next` and `playerctl metadata`.
import { dbusInterface, method, property, type Read, sessionBus, signal, types } from 'dbus-rx';
import { Subject } from 'rxjs';

const Metadata = types.vardict({ 'mpris:trackid': 'o', 'mpris:length': 'x', 'xesam:title': 's', 'xesam:artist': 'as' });

const TITLES = ['Sine', 'Square', 'Sawtooth'];

function track(index: number): Read<typeof Metadata> {
  return {
    'mpris:trackid': `/org/example/track/${index}`,
    'mpris:length': 180_000_000n,
    'xesam:title': TITLES[index],
    'xesam:artist': ['Oscillator'],
  };
}

@dbusInterface('org.mpris.MediaPlayer2', { emits: 'const' })
class Application {
  @property('s') readonly identity = 'Example player';
  @property('b') readonly canQuit = false;
  @property('b') readonly canRaise = false;
  @property('b') readonly hasTrackList = false;
  @property('as') readonly supportedUriSchemes: string[] = [];
  @property('as') readonly supportedMimeTypes: string[] = [];
}

@dbusInterface('org.mpris.MediaPlayer2.Player')
class Player {
  @property('s') accessor playbackStatus = 'Stopped';
  @property(Metadata) accessor metadata = track(0);
  @property('d', { access: 'readwrite' }) accessor volume = 1;
  @property('x', { emits: false }) position = 0n;
  @property('b') readonly canControl = true;
  @property('b') readonly canPlay = true;
  @property('b') readonly canPause = true;
  @property('b') readonly canSeek = true;
  @property('b') readonly canGoNext = true;
  @property('b') readonly canGoPrevious = true;
  @signal('x') readonly seeked = new Subject<bigint>();
  #index = 0;

  @method() play() {
    this.playbackStatus = 'Playing';
  }

  @method() pause() {
    this.playbackStatus = 'Paused';
  }

  @method() playPause() {
    this.playbackStatus = this.playbackStatus === 'Playing' ? 'Paused' : 'Playing';
  }

  @method() stop() {
    this.playbackStatus = 'Stopped';
  }

  @method() next() {
    this.#skip(1);
  }

  @method() previous() {
    this.#skip(-1);
  }

  @method({ in: 'x' }) seek(offset: bigint) {
    this.#moveTo(this.position + offset);
  }

  @method({ in: 'ox' }) setPosition(trackId: string, position: bigint) {
    if (trackId === this.metadata['mpris:trackid']) this.#moveTo(position);
  }

  #skip(by: number) {
    this.#index = (this.#index + by + TITLES.length) % TITLES.length;
    this.metadata = track(this.#index);
    this.position = 0n;
  }

  #moveTo(position: bigint) {
    this.position = position < 0n ? 0n : position;
    this.seeked.next(this.position);
  }
}

const bus = await sessionBus();
bus.export('/org/mpris/MediaPlayer2', new Application());
bus.export('/org/mpris/MediaPlayer2', new Player());
await bus.requestName('org.mpris.MediaPlayer2.example');
console.log('ready for playerctl');
