import type { Duplex } from 'node:stream';
import { checkSignal } from '../base/abort.js';
import { checkCount, checkKeys } from '../base/options.js';
import { checkTimeout, DEFAULT_TIMEOUT, type WaitOptions } from '../base/timeout.js';
import { ConnectError, MarshalError, messageOf } from '../errors.js';
import { DEFAULT_WIDEN_AFTER } from '../routing/rule-plan.js';
import { tryAddresses } from '../transport/address-list.js';
import { splitAddresses } from '../transport/address.js';
import { UNKNOWN_CREDENTIALS } from '../transport/credentials.js';
import { type AuthenticatedSocket, dial, dialStream } from '../transport/dial.js';
import type { AuthMechanism } from '../transport/mechanisms.js';
import { Connection, type Dialer } from './connection.js';
import { Handle } from './handle.js';
import { type Backoff, checkReconnect, type ReconnectOptions, startReconnecting } from './reconnect.js';
import {
  checkMechanisms,
  type Limits,
  SOCKET_OPTION_KEYS,
  type SocketOptions,
  type ConnectionSettings,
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

interface Settings extends ConnectionSettings {
  readonly auth: readonly AuthMechanism[];
  readonly reconnect: Backoff | undefined;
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

/** Gives a socket to a connection. If `signal` aborts before the bus has answered, the socket is dropped. */
async function attach(
  connection: Connection,
  authenticated: AuthenticatedSocket,
  signal: AbortSignal,
  address?: string,
): Promise<Connection> {
  const attached = connection.attach(authenticated, address);
  const socketState = connection.sockets.value;
  const giveUp = (): void => socketState?.lose(new ConnectError('the bus did not answer in time'));
  if (signal.aborted) giveUp();
  signal.addEventListener('abort', giveUp);
  try {
    await attached;
    return connection;
  } catch (error) {
    const advice = 'check that this is a message bus, and that its policy and limits admit this user';
    throw new ConnectError(`Hello failed (${messageOf(error)}); ${advice}`, { cause: error });
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

function openConnection(addresses: string, settings: Settings, wait: WaitOptions): Promise<Connection> {
  const establish = (within: WaitOptions, checksGuid: boolean, take: () => Connection): Promise<Connection> =>
    tryAddresses(splitAddresses(addresses), within, async (address, signal) => {
      const authenticated = await dial(address, { ...settings, checksGuid }, signal);
      return attach(take(), authenticated, signal, address);
    });
  const backoff = settings.reconnect;
  const timeout = Math.min(wait.timeout, DEFAULT_TIMEOUT);
  // A restarted bus has a new guid, so the one in the address holds only for a connection that cannot outlive that.
  const dialer: Dialer = {
    // Widening sends calls some time after it starts, and a monitor may send nothing.
    openSibling: (signal) =>
      establish(
        { timeout, signal },
        backoff === undefined,
        () => new Connection({ ...settings, widenAfter: Infinity }),
      ),
    openTwin: (signal) => establish({ timeout, signal }, backoff === undefined, () => new Connection(settings, dialer)),
    reconnect:
      backoff &&
      ((connection) =>
        startReconnecting(connection, backoff, (signal) => establish({ timeout, signal }, false, () => connection))),
  };
  return establish(wait, true, () => new Connection(settings, dialer));
}

function isDuplex(value: unknown): value is Duplex {
  const { on, write, pause } = Object(value) as Partial<Duplex>;
  return [on, write, pause].every((method) => typeof method === 'function');
}

function openOverStream(
  stream: Duplex,
  options: ConnectOptions,
  settings: Settings,
  wait: WaitOptions,
): Promise<Connection> {
  const needsAddress = (['reconnect', 'shared', 'unixFds'] as const).find((key) => options[key]);
  if (needsAddress !== undefined) throw new MarshalError(`${needsAddress}: it needs an address, and this is a stream`);
  if (stream.readableEncoding) throw new MarshalError('the stream must give bytes, so do not set its encoding');
  return tryAddresses(['the stream'], wait, async (_, signal) =>
    attach(new Connection(settings), await dialStream(stream, settings.auth, signal), signal),
  );
}

export async function openHandle(
  addresses: string | Duplex,
  options: ConnectOptions,
  limits?: Limits,
): Promise<Handle> {
  checkKeys(options, KEYS, 'connection options');
  const wait = { timeout: checkTimeout(options.timeout), signal: options.signal };
  const settings: Settings = {
    ...socketSettings(options, limits),
    auth: checkMechanisms(options.auth),
    peer: options.peer === true ? UNKNOWN_CREDENTIALS : undefined,
    reconnect: checkReconnect(options.reconnect),
    widenAfter: checkCount(options.widenAfter ?? DEFAULT_WIDEN_AFTER, 'widenAfter'),
  };
  checkSignal(options.signal);
  if (isDuplex(addresses)) return Handle.of(await openOverStream(addresses, options, settings, wait));
  if (options.shared !== true) return Handle.of(await openConnection(addresses, settings, wait));
  const timeout = Math.max(wait.timeout, DEFAULT_TIMEOUT);
  return joinShared(addresses, JSON.stringify(settings), wait, (signal) =>
    openConnection(addresses, settings, { timeout, signal }),
  );
}

/** The only handle on a new connection, which is made as that of `handle` was. */
export async function openAgain(handle: Handle, options: Pick<ConnectOptions, 'signal'>): Promise<Handle> {
  checkKeys(options, ['signal'], 'connectAgain options');
  checkSignal(options.signal);
  handle.checkOpen();
  const { openTwin } = handle.connection.dialer;
  if (openTwin === undefined) throw new MarshalError('a second connection needs an address, and this one has none');
  return Handle.of(await openTwin(options.signal));
}
