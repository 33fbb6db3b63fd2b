import { types } from '../../index.js';

/** The name of the manager, on either bus. */
export const SYSTEMD = 'org.freedesktop.systemd1';

/** Strings that stand for themselves. One that a later systemd adds passes too. */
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
);

/** What a new job does about those that are queued. */
export const JobMode = words(
  'replace',
  'fail',
  'replace-irreversibly',
  'isolate',
  'flush',
  'ignore-dependencies',
  'ignore-requirements',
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

const Commands = types.array(types.struct({ path: 's', argv: 'as', ignoreFailure: 'b' }));
const FlaggedCommands = types.array(types.struct({ path: 's', argv: 'as', flags: 'as' }));

/** The usual settings of a unit that is made or changed over the bus. */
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
  Type: words('simple', 'exec', 'forking', 'oneshot', 'dbus', 'notify', 'idle'),
  ExecStart: Commands,
  ExecStartEx: FlaggedCommands,
  ExecReload: Commands,
  ExecStop: Commands,
  RemainAfterExit: 'b',
  Restart: words('no', 'always', 'on-success', 'on-failure', 'on-abnormal', 'on-abort', 'on-watchdog'),
  RestartUSec: 't',
  RuntimeMaxUSec: 't',
  TimeoutStartUSec: 't',
  TimeoutStopUSec: 't',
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
  CPUQuotaPerSecUSec: 't',
  CPUWeight: 't',
  IOWeight: 't',
  MemoryHigh: 't',
  MemoryMax: 't',
  TasksMax: 't',
} as const;

/** Settings by name. One that is not among the usual is given as a `Variant`. */
export const UnitProperties = types.pairs(SETTINGS);
