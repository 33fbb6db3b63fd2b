import { checkSignal } from '../base/abort.js';
import { checkCount, checkKeys } from '../base/options.js';
import type { Patience } from '../base/within.js';
import { checkTimeout, DEFAULT_TIMEOUT } from '../calls/deadlines.js';
import { ConnectError, messageOf } from '../errors.js';
import { DEFAULT_WIDEN_AFTER } from '../routing/wide-rules.js';
import { tryAddresses } from '../transport/address-list.js';
import { UNKNOWN } from '../transport/credentials.js';
import { dial } from '../transport/dial.js';
import type { AuthMechanism } from '../transport/mechanisms.js';
import { Connection } from './connection.js';
import { Handle } from './handle.js';
import { type Backoff, checkReconnect, type ReconnectOptions, startReconnecting } from './reconnect.js';
import {
  checkMechanisms,
  type Limits,
  SOCKET_OPTION_KEYS,
  type SocketOptions,
  type SocketSettings,
  socketSettings,
} from './settings.js';
import { joinShared } from './shared.js';

export interface ConnectOptions extends SocketOptions {
  /** Milliseconds for all of connecting, over all addresses: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the attempt with the signal's reason. It has no effect once connected. */
  readonly signal?: AbortSignal | undefined;
  /** The mechanisms to try, in order: `['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS']` unless given. */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /**
   * Gives a handle on the one connection that all shared handles to this address use. Closing a handle ends its own
   * streams, calls, exports and names, and closing the last one disconnects.
   */
  readonly shared?: boolean | undefined;
  /** Connects straight to another program and not to a bus: there is no Hello, and rules are kept on our side only. */
  readonly peer?: boolean | undefined;
  /** Connects again after a loss, and restores subscriptions, exports and names. The first attempt must succeed. */
  readonly reconnect?: boolean | ReconnectOptions | undefined;
  /**
   * How many rules that differ only by path, or only by first argument, go on the bus before one wider rule takes their
   * place: 32 unless given. `Infinity` turns that off.
   */
  readonly widenAfter?: number | undefined;
}

interface Settings extends SocketSettings {
  readonly auth: readonly AuthMechanism[];
  readonly peer: boolean;
  readonly reconnect: Backoff | undefined;
  readonly widenAfter: number;
}

const KEYS: readonly (keyof ConnectOptions)[] = [
  'timeout',
  'signal',
  'auth',
  'shared',
  'peer',
  'reconnect',
  'widenAfter',
  ...SOCKET_OPTION_KEYS,
];

/** Connects to the first address of the list that works. `again` is a connection that has lost its socket. */
function establish(
  addresses: string,
  settings: Settings,
  patience: Patience,
  checksGuid: boolean,
  again?: Connection,
): Promise<Connection> {
  return tryAddresses(addresses, patience, async (address, signal) => {
    const line = await dial(address, { ...settings, checksGuid }, signal);
    const connection = again ?? new Connection(settings, settings.peer ? UNKNOWN : undefined, settings.widenAfter);
    const giveUp = (): void => connection.lose(new ConnectError('the bus did not answer in time'));
    signal.addEventListener('abort', giveUp);
    try {
      await connection.attach(line);
      return connection;
    } catch (error) {
      const advice = 'check that this is a message bus, and that its policy and limits admit this user';
      throw new ConnectError(`Hello failed (${messageOf(error)}); ${advice}`, { cause: error });
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  });
}

async function openConnection(addresses: string, settings: Settings, patience: Patience): Promise<Connection> {
  const connection = await establish(addresses, settings, patience, true);
  const backoff = settings.reconnect;
  const timeout = Math.min(patience.timeout, DEFAULT_TIMEOUT);
  // Widening sends calls some time after it starts, and a monitor may send nothing.
  const ofSibling = { ...settings, widenAfter: Infinity };
  // A restarted bus has a new guid, so the one in the address holds only the first time.
  connection.openSibling = (signal) => establish(addresses, ofSibling, { timeout, signal }, backoff === undefined);
  if (backoff !== undefined) {
    connection.reconnect = () =>
      startReconnecting(connection, backoff, (signal) =>
        establish(addresses, settings, { timeout, signal }, false, connection),
      );
  }
  return connection;
}

export async function openHandle(addresses: string, options: ConnectOptions, limits?: Limits): Promise<Handle> {
  checkKeys(options, KEYS, 'connection options');
  const patience = { timeout: checkTimeout(options.timeout), signal: options.signal };
  const settings: Settings = {
    ...socketSettings(options, limits),
    auth: checkMechanisms(options.auth),
    peer: options.peer === true,
    reconnect: checkReconnect(options.reconnect),
    widenAfter: checkCount(options.widenAfter ?? DEFAULT_WIDEN_AFTER, 'widenAfter'),
  };
  checkSignal(options.signal);
  if (options.shared !== true) return Handle.of(await openConnection(addresses, settings, patience));
  const timeout = Math.max(patience.timeout, DEFAULT_TIMEOUT);
  return joinShared(addresses, JSON.stringify(settings), patience, (signal) =>
    openConnection(addresses, settings, { timeout, signal }),
  );
}
