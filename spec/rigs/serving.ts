import { DBusError, unwrap } from '../../lib/index.js';
import { roundTrip, startDaemon } from './daemon.js';
import { record, rejection } from './outcomes.js';

export const NAME = 'org.example.App';
export const PROPERTIES = 'org.freedesktop.DBus.Properties';

/** Starts a bus with two connections: `server`, which owns `NAME`, and `client`. */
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
    /** The errors of the exports that have `reporting` as their options, each with its context. */
    errors,
    reporting: { onError: (error, context) => errors.push({ error, ...context }) },
    /** Makes a call that must fail, and resolves with the last part of the error's name, such as `UnknownMethod`. */
    errorNameOf: async (...args) => (await rejection(call(...args), DBusError)).errorName.split('.').at(-1),
    /** Records the server's signals, as their member and unwrapped arguments. */
    async recordSignals() {
      const log = record(client.signals({ sender: NAME }), ({ member, body }) => [member, ...unwrap(body)]);
      await roundTrip(client);
      return log;
    },
    /** Resolves when the client has received all that the server has sent, and the changes that it had queued. */
    settle: () => call('/', 'org.freedesktop.DBus.Peer', 'Ping'),
  };
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}
