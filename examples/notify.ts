// Shows a notification with two buttons, and waits for the user's choice.
import { sessionBus } from 'dbus-rx';
import { notify } from 'dbus-rx/notifications';

await using bus = await sessionBus();
const shown = await notify(bus, { summary: 'Tea?', body: 'The kettle is on.', actions: { yes: 'Yes', no: 'No' } });
console.log(`showing notification ${shown.id}`);
const outcome = await shown.outcome;
console.log(`you chose ${outcome.type === 'action' ? outcome.action : 'nothing'}`);
