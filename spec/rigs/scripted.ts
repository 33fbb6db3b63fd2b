import { Subject } from 'rxjs';
import { iterate } from '../../lib/index.js';
import { signalMessage } from '../../lib/connection/call.js';
import { openSession } from '../../lib/connection/open.js';
import { errorMessage, returnMessage } from '../../lib/connection/replies.js';
import { standardError } from '../../lib/connection/standard-errors.js';
import { Bus } from '../../lib/bus.js';
import { afterTest } from './cleanup.js';

/** A service on a real bus whose every answer the test gives by hand, for orders of events that no real one gives on demand. */
export async function startScripted(daemon, name, path = '/a') {
  const session = await openSession(daemon.address, {});
  const bus = new Bus(session);
  afterTest(() => bus.close());
  const incoming = new Subject();
  const calls = iterate(incoming);
  session.connection.answerer = (frame) => incoming.next(frame.message);
  await bus.requestName(name, { allowReplacement: true, replaceExisting: true });
  return {
    bus,
    /** The next call, with the means to answer it. */
    async next() {
      const { value: call } = await calls.next();
      return {
        ...call,
        reply: (signature, ...body) => bus.send(returnMessage(call, signature, body)),
        fail: (error) => bus.send(errorMessage(call, standardError(error, error))),
      };
    },
    changed: (iface, changed, invalidated = [], where = path) =>
      bus.send(
        signalMessage({
          path: where,
          interface: 'org.freedesktop.DBus.Properties',
          member: 'PropertiesChanged',
          signature: 'sa{sv}as',
          body: [iface, changed, invalidated],
        }),
      ),
  };
}
