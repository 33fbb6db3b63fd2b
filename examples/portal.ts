// Takes a screenshot through the desktop portal.
import { randomBytes } from 'node:crypto';
import { defineInterface, sessionBus, types } from 'dbus-rx';

const Screenshot = defineInterface('org.freedesktop.portal.Screenshot', {
  methods: { Screenshot: { in: ['s', types.vardict({ handle_token: 's', interactive: 'b' })], out: 'o' } },
});

const Request = defineInterface('org.freedesktop.portal.Request', {
  signals: { Response: ['u', types.vardict({ uri: 's' })] },
});

await using bus = await sessionBus();
const destination = 'org.freedesktop.portal.Desktop';
const path = '/org/freedesktop/portal/desktop';

// The Response can come before the reply that names the request, so we work out its path and subscribe first.
const token = `t${randomBytes(8).toString('hex')}`;
const requestPath = `${path}/request/${bus.uniqueName.slice(1).replaceAll('.', '_')}/${token}`;
await using responses = await bus.proxy(Request, { destination, path: requestPath }).$signals.Response.open();

await bus.proxy(Screenshot, { destination, path }).Screenshot('', { handle_token: token, interactive: false });
for await (const [status, { uri }] of responses) {
  console.log(status === 0 ? `saved as ${uri}` : 'cancelled');
  break;
}
