import type { BehaviorSubject } from 'rxjs';
import { skip } from '../../base/rx.js';
import { standardError } from '../../base/standard-errors.js';
import { type Bus, type ImplementationOf } from '../../index.js';
import { MediaPlayer2, PATH, Player } from './interfaces.js';
import { choiceFrom } from './loose-values.js';
import { LOOPS } from './player-state.js';
import type { ServePlayerOptions } from './serve-options.js';
import type { ServedState, Snapshot } from './served-state.js';

/** Returns the handler. If there is none, it throws the error for the caller. */
function handlerOrRefuse<T>(handler: T | undefined, what: string): T {
  if (handler === undefined) throw standardError('NotSupported', `this player cannot ${what}`);
  return handler;
}

function finite(value: number, what: string): number {
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  throw standardError('InvalidArgs', `${value} is not a ${what}`);
}

function application(state: ServedState, options: ServePlayerOptions): ImplementationOf<typeof MediaPlayer2> {
  const { onFullscreen, onQuit, onRaise } = options;
  return {
    methods: { Quit: () => onQuit?.(), Raise: () => onRaise?.() },
    properties: {
      CanQuit: onQuit !== undefined,
      CanRaise: onRaise !== undefined,
      CanSetFullscreen: onFullscreen !== undefined,
      DesktopEntry: options.desktopEntry,
      Fullscreen: {
        get: () => state.now.fullscreen ?? false,
        set: (value) => state.request('fullscreen', value, handlerOrRefuse(onFullscreen, 'fill the screen')),
      },
      HasTrackList: false,
      Identity: options.identity ?? options.name,
      SupportedMimeTypes: [...(options.mimeTypes ?? [])],
      SupportedUriSchemes: [...(options.uriSchemes ?? [])],
    },
  };
}

function playback(state: ServedState, options: ServePlayerOptions): ImplementationOf<typeof Player> {
  const { onLoop, onOpenUri, onRate, onShuffle, onStop, onVolume } = options;
  const handlers = {
    canPlay: options.onPlay,
    canPause: options.onPause,
    canSeek: options.onSeek,
    canGoNext: options.onNext,
    canGoPrevious: options.onPrevious,
  };
  type Ability = keyof typeof handlers;
  const handlerOf = <K extends Ability>(ability: K): (typeof handlers)[K] | undefined =>
    state.now[ability] === false ? undefined : handlers[ability];
  const can = (ability: Ability): BehaviorSubject<boolean> => state.part(() => handlerOf(ability) !== undefined);

  const seekTo = (position: number): unknown => {
    const onSeek = handlerOf('canSeek');
    return onSeek && state.request('position', position, onSeek);
  };
  const isPastEnd = (position: number): boolean => position > (state.now.track?.length || Number.MAX_SAFE_INTEGER);
  const [slowest, fastest] = onRate ? [options.minimumRate ?? 0.25, options.maximumRate ?? 4] : [1, 1];

  return {
    methods: {
      Play: () => handlerOf('canPlay')?.(),
      Pause: () => handlerOf('canPause')?.(),
      PlayPause: () =>
        state.now.status === 'playing'
          ? handlerOrRefuse(handlerOf('canPause'), 'pause')()
          : handlerOrRefuse(handlerOf('canPlay'), 'play')(),
      Stop: () => handlerOrRefuse(onStop, 'stop')(),
      Next: () => handlerOf('canGoNext')?.(),
      Previous: () => handlerOf('canGoPrevious')?.(),
      OpenUri: (uri) => handlerOrRefuse(onOpenUri, 'open a URI')(uri),
      Seek(offset) {
        const position = Math.max(0, state.position + Number(offset));
        return handlerOf('canSeek') && (isPastEnd(position) ? handlerOf('canGoNext')?.() : seekTo(position));
      },
      SetPosition(trackPath, position) {
        const isCurrent = state.now.track !== undefined && trackPath === state.now.trackPath;
        return isCurrent && position >= 0 && !isPastEnd(Number(position)) && seekTo(Number(position));
      },
    },
    properties: {
      CanControl: [...Object.values(handlers), onLoop, onOpenUri, onRate, onShuffle, onStop, onVolume].some(Boolean),
      CanGoNext: can('canGoNext'),
      CanGoPrevious: can('canGoPrevious'),
      CanPause: can('canPause'),
      CanPlay: can('canPlay'),
      CanSeek: can('canSeek'),
      MaximumRate: state.part(({ rate }) => Math.max(fastest, rate)),
      MinimumRate: state.part(({ rate }) => Math.min(slowest, rate)),
      Metadata: state.part(({ metadata }) => metadata),
      PlaybackStatus: state.part(({ status }) => status),
      Position: { get: () => state.position },
      LoopStatus: {
        get: () => state.now.loop ?? (onLoop && 'none'),
        set(value) {
          const loop = choiceFrom(value, LOOPS);
          if (loop === undefined) throw standardError('InvalidArgs', 'the loop status is None, Track or Playlist');
          return state.request('loop', loop, handlerOrRefuse(onLoop, 'loop'));
        },
      },
      Rate: {
        get: () => state.now.rate,
        set(rate) {
          if (rate === 0) return handlerOf('canPause')?.();
          const handler = handlerOrRefuse(onRate, 'change its rate');
          return state.request('rate', Math.max(slowest, Math.min(finite(rate, 'rate'), fastest)), handler);
        },
      },
      Shuffle: {
        get: () => state.now.shuffle ?? (onShuffle && false),
        set: (shuffle) => state.request('shuffle', shuffle, handlerOrRefuse(onShuffle, 'shuffle')),
      },
      Volume: {
        get: () => state.now.volume,
        set: (volume) =>
          state.request(
            'volume',
            Math.max(0, finite(volume, 'volume')),
            handlerOrRefuse(onVolume, 'change its volume'),
          ),
      },
    },
  };
}

/** Exports both interfaces of a player, or neither, and returns the function that removes them. */
export function exportPlayer(bus: Bus, state: ServedState, options: ServePlayerOptions): () => void {
  const root = bus.export(PATH, MediaPlayer2, application(state, options), { onError: options.onError });
  try {
    const player = bus.export(
      PATH,
      Player,
      { ...playback(state, options), signals: { Seeked: state.seeks } },
      { onError: options.onError },
    );
    // A writable property has a setter, and so cannot be a subject that announces itself.
    const announce = (key: keyof Snapshot, changed: () => void): unknown =>
      state
        .part((now) => now[key])
        .pipe(skip(1))
        .subscribe(changed);
    announce('fullscreen', () => root.changed('Fullscreen'));
    announce('loop', () => player.changed('LoopStatus'));
    announce('rate', () => player.changed('Rate'));
    announce('shuffle', () => player.changed('Shuffle'));
    announce('volume', () => player.changed('Volume'));
    return () => {
      player.close();
      root.close();
    };
  } catch (error) {
    root.close();
    throw error;
  }
}
