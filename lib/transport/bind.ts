import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, closeSync, linkSync, mkdtempSync, openSync, rmSync, statSync } from 'node:fs';
import { type AddressInfo, createServer, type ListenOptions, type Server } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';
import { type Address, escapeValue, requireParameter } from './address.js';
import { type Credentials, UNKNOWN_CREDENTIALS } from './credentials.js';
import type { Socket } from './socket.js';
import { familyOf, parsePort } from './tcp.js';
import { checkSocketPath, fitsSocket, featureNeedingKoffi } from './unix.js';

/** Takes a new client, with its identity if that is established. */
export type OnClient = (socket: Socket, established: Credentials | undefined) => void;

/** A listening socket. */
export interface ListeningSocket {
  /** What a client connects to, without the guid. */
  readonly address: string;
  /** Whether it can tell who a client is. */
  readonly identifiesClients: boolean;
  close(): void;
}

async function serve(options: ListenOptions, onSocket: (socket: Socket) => void): Promise<Server> {
  const server = createServer({ noDelay: true }, (socket) => onSocket(socket.on('error', () => undefined)));
  // Failing to accept one client, for want of descriptors, is no reason to stop listening.
  server.on('error', () => undefined);
  // In a cluster, the processes would otherwise share one socket, and answer with one another's guid.
  await once(server.listen({ ...options, exclusive: true }), 'listening');
  return server;
}

/** `implied` is who a client must be when the kernel cannot be asked. */
async function serveUnix(
  name: string,
  unixFds: boolean,
  implied: Credentials | undefined,
  onClient: OnClient,
): Promise<{ close(): unknown }> {
  const feature = featureNeedingKoffi(name, unixFds);
  if (feature === undefined) return serve({ path: name }, (socket) => onClient(socket, implied));
  return (await import('./native/native-unix.js')).listenNatively(name, feature, onClient);
}

/** The socket is made in a private folder and linked into place, so there is no moment at which others could connect. */
async function bindPath(given: string, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  const path = checkSocketPath(resolve(given));
  const folder = mkdtempSync(join(dirname(path), '.d'));
  const hidden = join(folder, process.platform === 'linux' ? basename(folder) : 's');
  const fd = openSync(folder, 'r');
  let server: { close(): unknown } | undefined;
  try {
    // The hidden path is the longer of the two, and may not fit in a socket's name. Linux has a short way to say it.
    const name =
      process.platform === 'linux' && !fitsSocket(hidden) ? `/proc/self/fd/${fd}/${basename(hidden)}` : hidden;
    server = await serveUnix(
      checkSocketPath(name),
      unixFds,
      { ...UNKNOWN_CREDENTIALS, uid: process.geteuid?.() },
      onClient,
    );
    chmodSync(hidden, 0o600);
    linkSync(hidden, path);
  } catch (error) {
    server?.close();
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new ConnectError(`${path} exists; if no server is using it, remove it`, { cause: error });
  } finally {
    closeSync(fd);
    rmSync(folder, { recursive: true });
  }
  const { ino } = statSync(path);
  const close = (): void => {
    // A successor may have taken the path.
    if (statSync(path, { throwIfNoEntry: false })?.ino === ino) rmSync(path, { force: true });
    server.close();
  };
  return { address: `unix:path=${escapeValue(path)}`, identifiesClients: true, close };
}

async function bindUnix(address: Address, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  const keys = ['path', 'dir', 'tmpdir', 'runtime', 'abstract'];
  const [key, ...others] = keys.filter((each) => address.parameters.has(each));
  if (key === undefined || others.length > 0)
    throw new ConnectError(`a unix address needs exactly one of ${keys.join(', ')}`);
  const value = requireParameter(address, key);
  if (key === 'path') return bindPath(value, unixFds, onClient);
  if (key === 'runtime') {
    const folder = process.env.XDG_RUNTIME_DIR;
    if (value !== 'yes' || !folder) throw new ConnectError('"runtime" must be "yes", and XDG_RUNTIME_DIR must be set');
    return bindPath(join(folder, 'bus'), unixFds, onClient);
  }
  if (key !== 'abstract') return bindPath(join(value, `dbus-${randomBytes(6).toString('hex')}`), unixFds, onClient);

  const name = `\0${checkSocketPath(value)}`;
  const server = await serveUnix(name, unixFds, undefined, onClient);
  const knowsClients = featureNeedingKoffi(name, unixFds) !== undefined;
  return {
    address: `unix:abstract=${escapeValue(value)}`,
    identifiesClients: knowsClients,
    close: () => server.close(),
  };
}

async function bindTcp(address: Address, onClient: OnClient): Promise<ListeningSocket> {
  const { parameters } = address;
  const host = parameters.get('host') ?? 'localhost';
  const wanted = parameters.get('bind') ?? host;
  const family = familyOf(address);
  const { lookup } = await import('node:dns/promises');
  const local = wanted === '*' ? (family === 4 ? '0.0.0.0' : undefined) : (await lookup(wanted, { family })).address;
  const server = await serve({ host: local, port: parsePort(parameters.get('port') ?? '0', 0) }, (socket) =>
    onClient(socket, undefined),
  );
  const bound = server.address() as AddressInfo;
  const suffix = local === undefined ? '' : `,family=${bound.family.toLowerCase()}`;
  return {
    address: `tcp:host=${escapeValue(host)},port=${bound.port}${suffix}`,
    identifiesClients: false,
    close: () => server.close(),
  };
}

export async function bind(address: Address, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  if (address.transport === 'unix') return bindUnix(address, unixFds, onClient);
  if (address.transport === 'tcp') return bindTcp(address, onClient);
  throw new ConnectError(`cannot listen on the transport ${show(address.transport)}; use unix or tcp`);
}
