// Shows a notification with two buttons, and waits for the user's choice.
import { defineInterface, sessionBus, types } from 'dbus-rx';
import { filter, firstValueFrom, map, merge } from 'rxjs';

const Hints = types.vardict({ urgency: 'y', category: 's', resident: 'b' });

const Notifications = defineInterface('org.freedesktop.Notifications', {
  methods: { Notify: { in: ['s', 'u', 's', 's', 's', 'as', Hints, 'i'], out: 'u' } },
  signals: { ActionInvoked: 'us', NotificationClosed: 'uu' },
});

await using bus = await sessionBus();
const notifications = bus.proxy(Notifications, {
  destination: 'org.freedesktop.Notifications',
  path: '/org/freedesktop/Notifications',
});

const { ActionInvoked, NotificationClosed } = notifications.$signals;
const outcomes = merge(ActionInvoked, NotificationClosed.pipe(map(([id]) => [id, 'nothing'] as const)));

// Subscribing first means that even an instant answer is heard. `id` is set before any signal behind the reply arrives.
let id: number | undefined = undefined;
const choice = firstValueFrom(outcomes.pipe(filter(([about]) => about === id)));
id = await notifications.Notify(
  'dbus-rx',
  0,
  '',
  'Tea?',
  'The kettle is on.',
  ['yes', 'Yes', 'no', 'No'],
  { urgency: 1 },
  -1,
);
console.log(`showing notification ${id}`);
console.log(`you chose ${(await choice)[1]}`);
