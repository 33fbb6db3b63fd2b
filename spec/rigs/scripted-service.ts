import { merge } from 'rxjs';
import { standardError } from '../../lib/base/standard-errors.js';
import { iterate } from '../../lib/index.js';

/**
 * Starts a service whose calls the test answers one by one. It is for orders of events that a real service does not
 * produce on demand, such as a change that overtakes the reply to `GetAll`.
 */
export async function startScripted(daemon, name, path = '/a') {
  const bus = await daemon.connect();
  const calls = iterate(merge(bus.calls('/'), bus.calls('/*')));
  await bus.requestName(name, { allowReplacement: true, replaceExisting: true });
  return {
    bus,
    /** Resolves with the next incoming call. */
    async next() {
      const { value: call } = await calls.next();
      return {
        /** The call's member and arguments, joined by spaces. */
        asked: [call.message.member, ...call.message.body].join(' '),
        reply: async (signature, ...body) => call.reply({ signature, body }),
        fail: async (error) => call.fail(standardError(error, error)),
      };
    },
    /** Emits `PropertiesChanged`. */
    changed: (iface, changed, invalidated = [], objectPath = path) =>
      bus.emit({
        path: objectPath,
        interface: 'org.freedesktop.DBus.Properties',
        member: 'PropertiesChanged',
        signature: 'sa{sv}as',
        body: [iface, changed, invalidated],
      }),
  };
}
