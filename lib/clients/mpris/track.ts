import { encodePathElement, type Written } from '../../index.js';
import { isValidObjectPath } from '../../wire/index.js';
import { type Metadata, NO_TRACK } from './interfaces.js';
import { countFrom, textFrom, textsFrom } from './loose-values.js';

/** A track's metadata. Players disagree on the D-Bus types of these values, so each is converted to one type. */
export interface Track {
  /** The track's ID, which `SetPosition` takes. Some players send text that is not an object path. */
  readonly id: string | undefined;
  /** The track's title. */
  readonly title: string | undefined;
  /** The track's artists. */
  readonly artists: readonly string[];
  /** The album's title. */
  readonly album: string | undefined;
  /** The album's artists. */
  readonly albumArtists: readonly string[];
  /** The track's genres. */
  readonly genres: readonly string[];
  /** The track's number on its album. */
  readonly trackNumber: number | undefined;
  /** The track's duration in microseconds. A live stream has none. */
  readonly length: number | undefined;
  /** The URL of the media file or stream. */
  readonly url: string | undefined;
  /** The URL of a picture for the track, such as the album's cover. */
  readonly artUrl: string | undefined;
  /** Every key of `Metadata` as the player sent it, with the variants unwrapped. */
  readonly metadata: Readonly<Record<string, unknown>>;
}

/** A track of a player that you serve. Every field is optional, and `id` can be any text. */
export type ServedTrack = { readonly [K in Exclude<keyof Track, 'metadata'>]?: Track[K] | undefined } & {
  /** Other MPRIS keys, such as `xesam:composer`. */
  readonly metadata?: Written<typeof Metadata> | undefined;
};

/** The IDs that mean no track. mpv uses `/noplaylist`. */
const IDS_OF_NO_TRACK = [NO_TRACK, '/noplaylist'];

/** Reads unwrapped metadata, and returns `undefined` if it describes no track. */
export function trackFrom(sent: unknown): Track | undefined {
  const metadata: Record<string, unknown> = typeof sent === 'object' && !Array.isArray(sent) ? { ...sent } : {};
  const id = textFrom(metadata['mpris:trackid']);
  const track = {
    id: id === undefined || IDS_OF_NO_TRACK.includes(id) ? undefined : id,
    title: textFrom(metadata['xesam:title']),
    artists: textsFrom(metadata['xesam:artist']),
    album: textFrom(metadata['xesam:album']),
    albumArtists: textsFrom(metadata['xesam:albumArtist']),
    genres: textsFrom(metadata['xesam:genre']),
    trackNumber: countFrom(metadata['xesam:trackNumber']),
    length: countFrom(metadata['mpris:length']),
    url: textFrom(metadata['xesam:url']),
    artUrl: textFrom(metadata['mpris:artUrl']),
  };
  return textsFrom(Object.values(track).flat()).length > 0 ? { ...track, metadata } : undefined;
}

/** Returns what identifies a track, to tell a new track from new metadata for the same track. */
export function keyOf(track: Pick<ServedTrack, 'id' | 'url' | 'title'> | undefined): string | undefined {
  return track && (track.id ?? track.url ?? track.title ?? '');
}

/** Returns the `mpris:trackid` of a served track. For a track without an id, it is made from the number `serial`. */
export function pathOf(track: ServedTrack | undefined, serial: number): string {
  if (track === undefined) return NO_TRACK;
  if (track.id === undefined) return `/dbus_rx/track/number/${serial}`;
  return isValidObjectPath(track.id) ? track.id : `/dbus_rx/track/id/${encodePathElement(track.id)}`;
}

/** The metadata of a served track. */
export function metadataOf(track: ServedTrack | undefined, path: string): Written<typeof Metadata> {
  const named: Written<typeof Metadata> = {
    'mpris:trackid': path,
    'mpris:length': track?.length === undefined ? undefined : Math.round(track.length),
    'mpris:artUrl': track?.artUrl,
    'xesam:title': track?.title,
    'xesam:artist': track?.artists?.slice(),
    'xesam:album': track?.album,
    'xesam:albumArtist': track?.albumArtists?.slice(),
    'xesam:genre': track?.genres?.slice(),
    'xesam:trackNumber': track?.trackNumber,
    'xesam:url': track?.url,
  };
  return {
    ...track?.metadata,
    ...Object.fromEntries(Object.entries(named).filter(([, value]) => value !== undefined)),
  };
}
