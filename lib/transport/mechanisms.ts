/** The ways to authenticate, in the order that they are tried by default. */
export const AUTH_MECHANISMS = ['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS'] as const;

/** A way to authenticate: by the socket's credentials, by a secret in `~/.dbus-keyrings`, or not at all. */
export type AuthMechanism = (typeof AUTH_MECHANISMS)[number];
