// Takes a screenshot through the desktop portal.
import { sessionBus } from 'dbus-rx';
import { request, Screenshot } from 'dbus-rx/portal';

await using bus = await sessionBus();
const { status, results } = await request(
  bus,
  Screenshot,
  (portal, handle_token) => portal.Screenshot('', { handle_token }),
  { results: { uri: 's' } },
);
console.log(status === 'success' ? `saved as ${results.uri}` : 'cancelled');
