import { BUS_INTERFACE } from '../wire/names.js';
import { defineInterface } from './definition.js';
import type { TypeMapping } from './mapping.js';
import { vardict } from './types.js';

/** The flags of `bus.daemon.RequestName`. */
export const NameFlags = Object.freeze({ AllowReplacement: 1, ReplaceExisting: 2, DoNotQueue: 4 } as const);

/** The results of `bus.requestName` and of the bus's `RequestName` method. */
export const RequestNameReply = Object.freeze({ PrimaryOwner: 1, InQueue: 2, Exists: 3, AlreadyOwner: 4 } as const);

/** The results of `bus.releaseName` and of the bus's `ReleaseName` method. */
export const ReleaseNameReply = Object.freeze({ Released: 1, NonExistent: 2, NotOwner: 3 } as const);

/** The results of the bus's `StartServiceByName` method. */
export const StartServiceReply = Object.freeze({ Success: 1, AlreadyRunning: 2 } as const);

/** The result of `bus.daemon.GetConnectionCredentials`. The bus leaves out each field that it does not know. */
export interface ConnectionCredentials {
  /** The numeric ID of the connection's user. */
  UnixUserID?: number;
  /** The numeric IDs of the connection's groups, both primary and supplementary. */
  UnixGroupIDs?: number[];
  /** The ID of the process that opened the connection. */
  ProcessID?: number;
  /** The security identifier of the user, on Windows. */
  WindowsSID?: string;
  /** The label from a security module such as SELinux or AppArmor. It ends in a NUL byte. */
  LinuxSecurityLabel?: Buffer;
}

const credentials = (): TypeMapping<ConnectionCredentials, ConnectionCredentials> =>
  vardict({ UnixUserID: 'u', UnixGroupIDs: 'au', ProcessID: 'u', WindowsSID: 's', LinuxSecurityLabel: 'ay' });

/** Defines `org.freedesktop.DBus` on demand. Most programs never need it, and defining it would slow every start. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the spec is the type
export const defineDaemon = () =>
  defineInterface(BUS_INTERFACE, {
    methods: {
      Hello: { out: 's' },
      RequestName: { in: 'su', out: 'u' },
      ReleaseName: { in: 's', out: 'u' },
      ListQueuedOwners: { in: 's', out: 'as' },
      ListNames: { out: 'as' },
      ListActivatableNames: { out: 'as' },
      NameHasOwner: { in: 's', out: 'b' },
      StartServiceByName: { in: 'su', out: 'u' },
      UpdateActivationEnvironment: { in: 'a{ss}' },
      GetNameOwner: { in: 's', out: 's' },
      GetConnectionUnixUser: { in: 's', out: 'u' },
      GetConnectionUnixProcessID: { in: 's', out: 'u' },
      GetConnectionCredentials: { in: 's', out: [credentials()] },
      GetAdtAuditSessionData: { in: 's', out: 'ay' },
      GetConnectionSELinuxSecurityContext: { in: 's', out: 'ay' },
      AddMatch: { in: 's' },
      RemoveMatch: { in: 's' },
      GetId: { out: 's' },
    },
    signals: { NameOwnerChanged: 'sss', NameAcquired: 's', NameLost: 's', ActivatableServicesChanged: '' },
    properties: { Features: 'as', Interfaces: 'as' },
    emits: 'const',
  });

export type Daemon = ReturnType<typeof defineDaemon>;
