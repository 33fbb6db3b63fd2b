import { defineInterface, types } from '../../index.js';

/** The bus name and path of every portal except `Documents` and `FileTransfer`. */
export const at = { destination: 'org.freedesktop.portal.Desktop', path: '/org/freedesktop/portal/desktop' } as const;

/** The property that tells which revision of its interface a portal has. */
export const version = { type: 'u', emits: 'const' } as const;

/** The option of every method that returns a `Request`. It sets the last part of the request's path. */
export const token = { handle_token: 's' } as const;

/** The options of a method whose only option is `handle_token`. */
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

/** Tells xdg-desktop-portal 1.20 or later the ID of a program that is not sandboxed. `registerApp` calls it. */
export const Registry = defineInterface('org.freedesktop.host.portal.Registry', {
  at,
  methods: { Register: { in: 'sa{sv}' } },
  properties: { version: 'u' },
});
