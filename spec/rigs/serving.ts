import { DBusError, unwrap } from '../../lib/index.js';
import { roundTrip, startDaemon } from './daemon.js';
import { record, rejection } from './outcomes.js';

export const NAME = 'org.example.App';
export const PROPERTIES = 'org.freedesktop.DBus.Properties';

/** A bus with a server that owns NAME, and a client of it. */
export async function startServing() {
  const daemon = await startDaemon();
  const [server, client] = await Promise.all([daemon.connect(), daemon.connect()]);
  await server.requestName(NAME);
  const errors = [];
  const call = (path, iface, member, signature = '', ...body) =>
    client.call({ destination: NAME, path, interface: iface, member, signature, body });
  return {
    daemon,
    server,
    client,
    call,
    /** What the `onError` in `reporting` was given. */
    errors,
    reporting: { onError: (error, context) => errors.push({ error, ...context }) },
    /** The last part of the name of the error that a call gets. */
    refusal: async (...args) => (await rejection(call(...args), DBusError)).errorName.split('.').at(-1),
    /** Records the server's signals, as their member and unwrapped arguments. */
    async hear() {
      const log = record(client.signals({ sender: NAME }), ({ member, body }) => [member, ...unwrap(body)]);
      await roundTrip(client);
      return log;
    },
    /** Resolves when the client has all that the server has sent or is about to announce. */
    settle: () => call('/', 'org.freedesktop.DBus.Peer', 'Ping'),
  };
}

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}
