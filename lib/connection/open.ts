import type { Duplex } from 'node:stream';
import { checkAbortSignal } from '../base/abort.js';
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
  type ConnectionSettings,
  type Limits,
  SOCKET_OPTION_KEYS,
  type SocketOptions,
  socketSettings,
} from './settings.js';
import { joinShared } from './shared.js';

/** The options of `connect`, `sessionBus` and `systemBus`. */
export interface ConnectOptions extends SocketOptions {
  /** Milliseconds to connect, shared by all the addresses of a list. The default is 25,000. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Aborts connecting, which then rejects with the signal's reason. It has no effect once connected. */
  readonly signal?: AbortSignal | undefined;
  /**
   * The mechanisms to try, in order. The default is `['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS']`.
   *
   * If EXTERNAL is rejected on a local socket, it is tried again with an empty identity. That admits a rootless
   * container, whose uid is not the one that the bus sees. DBUS_COOKIE_SHA1 reads `~/.dbus-keyrings`, which must be
   * private.
   */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /**
   * Shares one connection among all callers that set `shared` for the same address. Each caller has its own `Bus`.
   * Closing a `Bus` ends only its own streams, calls, exports and names, and closing the last `Bus` disconnects.
   */
  readonly shared?: boolean | undefined;
  /** Connects directly to another program instead of a bus. No `Hello` is sent, and rules are only matched locally. */
  readonly peer?: boolean | undefined;
  /**
   * Reconnects after a loss, and restores subscriptions, exports and names. The first connection is not retried.
   *
   * During the gap, `bus.names` is empty, `watchName` emits `undefined`, `managedObjects` emits an empty snapshot, and
   * `open()` waits. Calls that had reached your handlers get no reply: their `signal` aborts, and their `credentials()`
   * rejects.
   *
   * Afterwards, exports are served before any name is requested, and names are requested with their original flags. A
   * watched service is started if it can be. The state is `'connected'` again once the bus has confirmed the rules and
   * answered for the names. `uniqueName` is new, and messages that were waiting for a unique name reject. If a name
   * still belongs to our own lost socket, we get it back once the bus has dropped that socket, and `requestName` waits
   * up to 25 seconds for that.
   */
  readonly reconnect?: boolean | ReconnectOptions | undefined;
  /**
   * How many match rules that differ only by path, or only by first argument, are added to the bus before one wider
   * rule replaces them. The default is 32. `Infinity` turns widening off.
   *
   * That wider rule stays until the last of its subscriptions ends. If there are still more than 500 rules, or more
   * than `widenAfter` if that is larger, rules are merged until there are 32 fewer. They keep as many conditions as
   * they can, and are split again once they fit with 100 to spare. That leaves room for ten rules that you add by hand.
   * A wider rule is always added before the narrower ones are removed.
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

/** Attaches a socket to a connection. If `signal` aborts before the bus has answered, the socket is destroyed. */
async function attach(
  connection: Connection,
  authenticated: AuthenticatedSocket,
  signal: AbortSignal,
  address?: string,
): Promise<Connection> {
  const attached = connection.attach(authenticated, address);
  const socketState = connection.currentSocket.value;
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
  const { reconnect: backoff } = settings;
  const connect = (
    getConnection: () => Connection,
    attemptWait: WaitOptions,
    checksGuid: boolean,
  ): Promise<Connection> =>
    tryAddresses(splitAddresses(addresses), attemptWait, async (address, signal) => {
      const authenticated = await dial(address, { ...settings, checksGuid }, signal);
      return attach(getConnection(), authenticated, signal, address);
    });
  // A restarted bus has a new guid. So with `reconnect`, only the first socket checks the guid in the address.
  const connectLater = (getConnection: () => Connection, signal: AbortSignal | undefined): Promise<Connection> =>
    connect(getConnection, { timeout: Math.min(wait.timeout, DEFAULT_TIMEOUT), signal }, backoff === undefined);
  const create = {
    client: () => new Connection(settings, dialer),
    // A monitor must not send anything, and widening would send calls later on.
    passive: () => new Connection({ ...settings, widenAfter: Infinity }),
  };
  const dialer: Dialer = {
    openSameAddress: (role, signal) => connectLater(create[role], signal),
    reconnect: backoff && ((lost) => startReconnecting(lost, backoff, (signal) => connectLater(() => lost, signal))),
  };
  return connect(create.client, wait, true);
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

/** Checks the options, connects, and returns the handle for a new `Bus`. */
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
  checkAbortSignal(options.signal);
  if (isDuplex(addresses)) return Handle.of(await openOverStream(addresses, options, settings, wait));
  if (options.shared !== true) return Handle.of(await openConnection(addresses, settings, wait));
  // Other callers may join the attempt, so a short timeout of this caller must not end it for them.
  const timeout = Math.max(wait.timeout, DEFAULT_TIMEOUT);
  return joinShared(addresses, JSON.stringify(settings), wait, (signal) =>
    openConnection(addresses, settings, { timeout, signal }),
  );
}

/** Implements `bus.connectAgain`: opens an unshared connection with the address and settings of `handle`. */
export async function openAgain(handle: Handle, options: Pick<ConnectOptions, 'signal'>): Promise<Handle> {
  checkKeys(options, ['signal'], 'connectAgain options');
  checkAbortSignal(options.signal);
  handle.checkOpen();
  const { dialer } = handle.connection;
  if (dialer === undefined) throw new MarshalError('a second connection needs an address, and this one has none');
  return Handle.of(await dialer.openSameAddress('client', options.signal));
}
