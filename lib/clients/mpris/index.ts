/**
 * Watches and controls media players, or makes your program one, through MPRIS. All times are in microseconds.
 *
 * @module
 */

export { MediaPlayer2, Metadata, Player, Playlists, TrackList } from './interfaces.js';
export type { MediaPlayer } from './media-player.js';
export type { PlayerState } from './player-state.js';
export { players } from './players.js';
export type { PlayerHandlers, PlayerUpdate, ServePlayerOptions } from './serve-options.js';
export { type ServedPlayer, servePlayer } from './serve-player.js';
export type { ServedTrack, Track } from './track.js';
