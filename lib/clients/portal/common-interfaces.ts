import { defineInterface, types } from '../../index.js';

/** Where nearly every portal is. */
export const at = { destination: 'org.freedesktop.portal.Desktop', path: '/org/freedesktop/portal/desktop' } as const;

/** The property that tells which revision of its interface a portal has. */
export const version = { type: 'u', emits: 'const' } as const;

/** The key that every method which answers by a request takes. */
export const token = { handle_token: 's' } as const;

/** The options of a method that takes no other key. */
export const RequestOnly = types.vardict(token);

/** The options of a method that creates a session. */
export const NewSession = types.vardict({ ...token, session_handle_token: 's' });

/** One interaction with the user, at the path that a portal's method returned. `request` manages these objects. */
export const Request = defineInterface('org.freedesktop.portal.Request', {
  at: { destination: at.destination },
  methods: { Close: {} },
  signals: { Response: 'ua{sv}' },
});

/** A long-lived activity, such as a screen cast, that either side can close. `session` manages these objects. */
export const Session = defineInterface('org.freedesktop.portal.Session', {
  at: { destination: at.destination },
  methods: { Close: {} },
  signals: { Closed: 'a{sv}' },
  properties: { version },
});
