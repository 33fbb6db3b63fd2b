import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  chmodSync,
  closeSync,
  linkSync,
  mkdtempSync,
  openSync,
  readdirSync,
  rmdirSync,
  statSync,
  unlinkSync,
} from 'node:fs';
import { type AddressInfo, createServer, type ListenOptions, type Server } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';
import { type Address, escapeValue, requireParameter } from './address.js';
import { type Credentials, UNKNOWN_CREDENTIALS } from './credentials.js';
import { LISTEN_BACKLOG, type Socket } from './socket.js';
import { familyOf, parsePort } from './tcp.js';
import { checkSocketPath, featureNeedingKoffi, fitsSocket } from './unix.js';

/** Called for each new client, with its credentials if they are known before it authenticates. */
export type OnClient = (socket: Socket, peer?: Credentials) => void;

export interface ListeningSocket {
  /** The address for clients, without the GUID. */
  readonly address: string;
  /** Whether clients come with credentials, which EXTERNAL needs. */
  readonly identifiesClients: boolean;
  close(): void;
}

async function serve(options: ListenOptions, onClient: OnClient): Promise<Server> {
  const server = createServer({ noDelay: true }, (socket) => onClient(socket.on('error', () => undefined)));
  // Keep listening when one client cannot be accepted, as happens when the process runs out of descriptors.
  server.on('error', () => undefined);
  // Without `exclusive`, the processes of a cluster would share one socket, and answer with one another's GUID.
  await once(server.listen({ ...options, backlog: LISTEN_BACKLOG, exclusive: true }), 'listening');
  return server;
}

async function serveUnix(name: string, unixFds: boolean, onClient: OnClient): Promise<{ close(): unknown }> {
  const feature = featureNeedingKoffi(name, unixFds);
  if (feature === undefined) return serve({ path: name }, onClient);
  return (await import('./native/native-unix.js')).listenNatively(name, feature, onClient);
}

/**
 * Returns the inode of a file. It asks for bigints to avoid a bug in Node: after a plain `stat` of a socket, which
 * `rmSync` makes too, `realpath` stops following links. Under pnpm the next `import` then loads a second copy of us.
 */
const inodeOf = (path: string): bigint | undefined => statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;

/** Creates the socket in a private folder and links it into place, so that other users can never connect to it. */
async function bindPath(given: string, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  const path = checkSocketPath(resolve(given));
  const folder = mkdtempSync(join(dirname(path), '.d'));
  // On close, Node unlinks the name that it listened on. By then the /proc/self/fd alias below may point to another
  // folder, so on Linux the name is random and matches no file there.
  const hidden = join(folder, process.platform === 'linux' ? basename(folder) : 's');
  const fd = openSync(folder, 'r');
  let server: { close(): unknown } | undefined;
  try {
    // The hidden path is longer than the final one, and may not fit in a socket's name. Linux has a shorter alias.
    const useAlias = process.platform === 'linux' && !fitsSocket(hidden);
    const name = checkSocketPath(useAlias ? `/proc/self/fd/${fd}/${basename(hidden)}` : hidden);
    // `node:net` cannot ask the kernel who a client is, but the socket's mode admits only our own user.
    const ownUser = { ...UNKNOWN_CREDENTIALS, uid: process.geteuid?.() };
    server = await serveUnix(name, unixFds, (socket, peer) => onClient(socket, peer ?? ownUser));
    chmodSync(hidden, 0o600);
    linkSync(hidden, path);
  } catch (error) {
    server?.close();
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new ConnectError(`${path} exists; if no server is using it, remove it`, { cause: error });
  } finally {
    closeSync(fd);
    for (const name of readdirSync(folder)) unlinkSync(join(folder, name));
    rmdirSync(folder);
  }
  const inode = inodeOf(path);
  const close = (): void => {
    // Another server may have replaced the file since.
    if (inodeOf(path) === inode) unlinkSync(path);
    server.close();
  };
  return { address: `unix:path=${escapeValue(path)}`, identifiesClients: true, close };
}

async function bindUnix(address: Address, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  const keys = ['path', 'dir', 'tmpdir', 'runtime', 'abstract'];
  const [key, ...others] = keys.filter((each) => address.parameters.has(each));
  if (!key || others.length > 0) throw new ConnectError(`a unix address needs exactly one of ${keys.join(', ')}`);
  const value = requireParameter(address, key);
  if (key === 'path') return bindPath(value, unixFds, onClient);
  if (key === 'runtime') {
    const folder = process.env.XDG_RUNTIME_DIR;
    if (value !== 'yes' || !folder) throw new ConnectError('"runtime" must be "yes", and XDG_RUNTIME_DIR must be set');
    return bindPath(join(folder, 'bus'), unixFds, onClient);
  }
  if (key !== 'abstract') return bindPath(join(value, `dbus-${randomBytes(6).toString('hex')}`), unixFds, onClient);

  const name = `\0${checkSocketPath(value)}`;
  const server = await serveUnix(name, unixFds, onClient);
  const identifiesClients = featureNeedingKoffi(name, unixFds) !== undefined;
  return { address: `unix:abstract=${escapeValue(value)}`, identifiesClients, close: () => server.close() };
}

async function bindTcp(address: Address, onClient: OnClient): Promise<ListeningSocket> {
  const { parameters } = address;
  const host = parameters.get('host') ?? 'localhost';
  const bindHost = parameters.get('bind') ?? host;
  const family = familyOf(address);
  const { lookup } = await import('node:dns/promises');
  const anyIp = family === 4 ? '0.0.0.0' : undefined;
  const ip = bindHost === '*' ? anyIp : (await lookup(bindHost, { family })).address;
  const server = await serve({ host: ip, port: parsePort(parameters.get('port') ?? '0', 0) }, onClient);
  const bound = server.address() as AddressInfo;
  const suffix = ip === undefined ? '' : `,family=${bound.family.toLowerCase()}`;
  const close = (): Server => server.close();
  return { address: `tcp:host=${escapeValue(host)},port=${bound.port}${suffix}`, identifiesClients: false, close };
}

export async function bind(address: Address, unixFds: boolean, onClient: OnClient): Promise<ListeningSocket> {
  if (address.transport === 'unix') return bindUnix(address, unixFds, onClient);
  if (address.transport === 'tcp') return bindTcp(address, onClient);
  throw new ConnectError(`cannot listen on the transport ${show(address.transport)}; use unix or tcp`);
}
