import { types } from '../../index.js';

/** The name of the manager, on either bus. */
export const SYSTEMD = 'org.freedesktop.systemd1';

/** An enum whose names are its strings. A string that a later systemd adds is accepted too. */
function words<const Word extends string>(...known: Word[]): ReturnType<typeof types.enum<'s', Record<Word, string>>> {
  return types.enum(
    's',
    Object.fromEntries(known.map((word) => [word, word])) as Record<string, string> as Record<Word, string>,
  );
}

/** Whether a unit's configuration could be read. */
export const LoadState = words('stub', 'loaded', 'not-found', 'bad-setting', 'error', 'merged', 'masked');

/** The state of a unit, in terms that all types share. */
export const ActiveState = words(
  'active',
  'reloading',
  'inactive',
  'failed',
  'activating',
  'deactivating',
  'maintenance',
  'refreshing',
);

/** What a new job does about the jobs that are already queued. */
export const JobMode = words(
  'replace',
  'fail',
  'replace-irreversibly',
  'isolate',
  'flush',
  'ignore-dependencies',
  'ignore-requirements',
  'triggering',
  'restart-dependencies',
);

/** How a job ended. */
export const JobResult = words(
  'done',
  'canceled',
  'timeout',
  'failed',
  'dependency',
  'skipped',
  'invalid',
  'assert',
  'unsupported',
  'collected',
  'once',
  'frozen',
);

/** The rows of `ListUnits` and its relatives. */
export const ListedUnits = types.array(
  types.struct({
    name: 's',
    description: 's',
    load: LoadState,
    active: ActiveState,
    sub: 's',
    following: 's',
    path: 'o',
    jobId: 'u',
    jobType: 's',
    jobPath: 'o',
  }),
);

/** The rows of `ListJobs` and its relatives. */
export const ListedJobs = types.array(
  types.struct({ id: 'u', unit: 's', type: 's', state: 's', path: 'o', unitPath: 'o' }),
);

export const Commands = types.array(types.struct({ path: 's', argv: 'as', ignoreFailure: 'b' }));
export const FlaggedCommands = types.array(types.struct({ path: 's', argv: 'as', flags: 'as' }));

/** A limit, for which systemd takes the largest 64-bit number to mean none. */
const Limit = types.custom('t', {
  decode: (limit) => limit,
  encode: (limit: number | bigint) => (limit === Infinity ? 2n ** 64n - 1n : limit),
});

/** The usual settings of a unit that is created or changed over the bus. */
export const SETTINGS = {
  Description: 's',
  After: 'as',
  Before: 'as',
  BindsTo: 'as',
  Conflicts: 'as',
  PartOf: 'as',
  Requires: 'as',
  Wants: 'as',
  DefaultDependencies: 'b',
  CollectMode: words('inactive', 'inactive-or-failed'),
  Type: words('simple', 'exec', 'forking', 'oneshot', 'dbus', 'notify', 'notify-reload', 'idle'),
  ExecStart: Commands,
  ExecStartEx: FlaggedCommands,
  ExecReload: Commands,
  ExecStop: Commands,
  RemainAfterExit: 'b',
  Restart: words('no', 'always', 'on-success', 'on-failure', 'on-abnormal', 'on-abort', 'on-watchdog'),
  RestartUSec: 't',
  RuntimeMaxUSec: Limit,
  TimeoutStartUSec: Limit,
  TimeoutStopUSec: Limit,
  KillMode: words('control-group', 'mixed', 'process', 'none'),
  KillSignal: 'i',
  User: 's',
  Group: 's',
  DynamicUser: 'b',
  Environment: 'as',
  WorkingDirectory: 's',
  Nice: 'i',
  NoNewPrivileges: 'b',
  PrivateNetwork: 'b',
  PrivateTmp: 'b',
  StandardOutput: 's',
  StandardError: 's',
  StandardOutputFile: 's',
  StandardOutputFileToAppend: 's',
  SyslogIdentifier: 's',
  Slice: 's',
  PIDs: 'au',
  CPUQuotaPerSecUSec: Limit,
  CPUWeight: 't',
  IOWeight: 't',
  MemoryHigh: Limit,
  MemoryMax: Limit,
  TasksMax: Limit,
} as const;

/** Settings by name. A setting that `SETTINGS` does not list takes a `Variant`. */
export const UnitProperties = types.pairs(SETTINGS);
