import { merge } from 'rxjs';
import { standardError } from '../../lib/calls/standard-errors.js';
import { iterate } from '../../lib/index.js';

/** A service on a real bus whose every answer the test gives by hand, for orders of events that no real one gives on demand. */
export async function startScripted(daemon, name, path = '/a') {
  const bus = await daemon.connect();
  const calls = iterate(merge(bus.calls('/'), bus.calls('/*')));
  await bus.requestName(name, { allowReplacement: true, replaceExisting: true });
  return {
    bus,
    /** The next call, with the means to answer it. */
    async next() {
      const { value: call } = await calls.next();
      return {
        /** Its member and arguments, as one text. */
        asked: [call.message.member, ...call.message.body].join(' '),
        reply: async (signature, ...body) => call.reply({ signature, body }),
        fail: async (error) => call.fail(standardError(error, error)),
      };
    },
    changed: (iface, changed, invalidated = [], where = path) =>
      bus.emit({
        path: where,
        interface: 'org.freedesktop.DBus.Properties',
        member: 'PropertiesChanged',
        signature: 'sa{sv}as',
        body: [iface, changed, invalidated],
      }),
  };
}
