import { defineInterface, types } from '../../index.js';

/** The prefix of every player's bus name, as in `org.mpris.MediaPlayer2.vlc`. */
export const NAMESPACE = 'org.mpris.MediaPlayer2';

/** The path of every player's object. */
export const PATH = '/org/mpris/MediaPlayer2';

/** The track ID that means "no track". */
export const NO_TRACK = '/org/mpris/MediaPlayer2/TrackList/NoTrack';

const at = { path: PATH };

/** The metadata of a track, with the types that the specification gives its keys. */
export const Metadata = types.vardict({
  'mpris:trackid': 'o',
  'mpris:length': 'x',
  'mpris:artUrl': 's',
  'xesam:album': 's',
  'xesam:albumArtist': 'as',
  'xesam:artist': 'as',
  'xesam:asText': 's',
  'xesam:audioBPM': 'i',
  'xesam:autoRating': 'd',
  'xesam:comment': 'as',
  'xesam:composer': 'as',
  'xesam:contentCreated': 's',
  'xesam:discNumber': 'i',
  'xesam:firstUsed': 's',
  'xesam:genre': 'as',
  'xesam:lastUsed': 's',
  'xesam:lyricist': 'as',
  'xesam:title': 's',
  'xesam:trackNumber': 'i',
  'xesam:url': 's',
  'xesam:useCount': 'i',
  'xesam:userRating': 'd',
});

const Status = types.enum('s', { playing: 'Playing', paused: 'Paused', stopped: 'Stopped' });
const Loop = types.enum('s', { none: 'None', track: 'Track', playlist: 'Playlist' });
const Playlist = types.struct({ id: 'o', name: 's', icon: 's' });
const Ordering = types.enum('s', {
  alphabetical: 'Alphabetical',
  created: 'Created',
  modified: 'Modified',
  played: 'Played',
  user: 'User',
});

/** The player as an application: its name, what it can open, and `Raise` and `Quit`. */
export const MediaPlayer2 = defineInterface('org.mpris.MediaPlayer2', {
  at,
  methods: { Raise: {}, Quit: {} },
  properties: {
    CanQuit: 'b',
    CanRaise: 'b',
    CanSetFullscreen: { type: 'b', optional: true },
    DesktopEntry: { type: 's', optional: true },
    Fullscreen: { type: 'b', access: 'readwrite', optional: true },
    HasTrackList: 'b',
    Identity: 's',
    SupportedMimeTypes: 'as',
    SupportedUriSchemes: 'as',
  },
});

/** A player's playback, with times in microseconds. */
export const Player = defineInterface('org.mpris.MediaPlayer2.Player', {
  at,
  methods: {
    Next: {},
    OpenUri: { in: 's' },
    Pause: {},
    Play: {},
    PlayPause: {},
    Previous: {},
    Seek: { in: 'x' },
    SetPosition: { in: 'ox' },
    Stop: {},
  },
  signals: { Seeked: 'x' },
  properties: {
    CanControl: { type: 'b', emits: false },
    CanGoNext: 'b',
    CanGoPrevious: 'b',
    CanPause: 'b',
    CanPlay: 'b',
    CanSeek: 'b',
    LoopStatus: { type: Loop, access: 'readwrite', optional: true },
    MaximumRate: 'd',
    Metadata,
    MinimumRate: 'd',
    PlaybackStatus: Status,
    Position: { type: 'x', emits: false },
    Rate: { type: 'd', access: 'readwrite' },
    Shuffle: { type: 'b', access: 'readwrite', optional: true },
    Volume: { type: 'd', access: 'readwrite' },
  },
});

/** The tracks before and after the current track. A player has this interface if its `HasTrackList` is true. */
export const TrackList = defineInterface('org.mpris.MediaPlayer2.TrackList', {
  at,
  methods: {
    AddTrack: { in: 'sob' },
    GetTracksMetadata: { in: 'ao', out: [types.array(Metadata)] },
    GoTo: { in: 'o' },
    RemoveTrack: { in: 'o' },
  },
  signals: {
    TrackAdded: [Metadata, 'o'],
    TrackListReplaced: 'aoo',
    TrackMetadataChanged: ['o', Metadata],
    TrackRemoved: 'o',
  },
  properties: { CanEditTracks: 'b', Tracks: { type: 'ao', emits: 'invalidates' } },
});

/** The playlists of a player that offers them. */
export const Playlists = defineInterface('org.mpris.MediaPlayer2.Playlists', {
  at,
  methods: {
    ActivatePlaylist: { in: 'o' },
    GetPlaylists: { in: ['u', 'u', Ordering, 'b'], out: [types.array(Playlist)] },
  },
  signals: { PlaylistChanged: [Playlist] },
  properties: {
    ActivePlaylist: types.struct({ valid: 'b', playlist: Playlist }),
    Orderings: types.array(Ordering),
    PlaylistCount: 'u',
  },
});
