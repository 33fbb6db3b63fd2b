import { userInfo } from 'node:os';

/** The ways to authenticate, in the order that they are tried by default. */
export const AUTH_MECHANISMS = ['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS'] as const;

export type AuthMechanism = (typeof AUTH_MECHANISMS)[number];

/** One `AUTH` command, and how to answer the challenges that follow it. */
export interface Attempt {
  readonly mechanism: AuthMechanism;
  readonly initial: string | undefined;
  readonly answer: (challenge: string) => string | Promise<string>;
}

function identity(): string {
  return process.geteuid?.().toString() ?? userInfo().username;
}

/** `isLocal` says whether the socket can carry credentials, which TCP cannot. */
export function attemptsOf(mechanism: AuthMechanism, isLocal: boolean): Attempt[] {
  switch (mechanism) {
    case 'EXTERNAL':
      // In a user namespace our uid is not the one that the bus sees. An empty identity means "whoever you see".
      // Over TCP dbus-daemon accepts that as nobody, and then hangs up when it is too late to try another mechanism.
      return (isLocal ? [identity(), undefined] : [identity()]).map((initial) => ({
        mechanism,
        initial,
        answer: () => '',
      }));
    case 'DBUS_COOKIE_SHA1':
      return [
        {
          mechanism,
          initial: identity(),
          answer: async (challenge) => (await import('./keyring.js')).answerCookieChallenge(challenge),
        },
      ];
    case 'ANONYMOUS':
      return [{ mechanism, initial: 'dbus-rx', answer: () => '' }];
  }
}
