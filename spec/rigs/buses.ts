import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { manageChild, isInstalled, launch, need, PYTHON, QUICK_START, ROOT } from './programs.js';

/** The key in `BUSES` of the bus to test on. A test that configures its bus always gets dbus-daemon. */
export const TEST_BUS =
  process.env.TEST_BUS ?? (process.env.CI === 'true' || isInstalled('dbus-daemon') ? 'dbus-daemon' : 'embedded');

function writeConfig(folder, body) {
  const file = join(folder, 'bus.conf');
  writeFileSync(file, `<busconfig><type>session</type>${body}</busconfig>`);
  return file;
}

const limitsXml = (limits) =>
  Object.entries(limits)
    .map(([name, value]) => `<limit name="${name}">${value}</limit>`)
    .join('');

/** Limits that no test reaches by accident. */
const HIGH_LIMITS = { max_match_rules_per_connection: 50_000, max_replies_per_connection: 50_000 };

/** Starting Node takes longer than most tests, so the next test's embedded bus starts while this test runs. */
let spare;
process.on('exit', () => spare?.kill('SIGKILL'));
const handlesOf = (child) => [child, child.stdin, child.stdout, child.stderr];
const startEmbedded = () =>
  spawn(process.execPath, [join(ROOT, 'spec/rigs/embedded.js')], { env: { ...process.env, ...QUICK_START } });

/** Each function starts a bus on the socket `bus` in `folder`. The program's first line of output is the address. */
export const BUSES = {
  'dbus-daemon'(folder, { listen = `unix:path=${folder}/bus`, config = '', limits = {} }) {
    need('dbus-daemon');
    const policy = '<allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/>';
    const body = [
      `<listen>${listen}</listen>`,
      `<policy context="default">${policy}</policy>`,
      limitsXml({ ...HIGH_LIMITS, ...limits }),
      config,
    ].join('');
    const args = [`--config-file=${writeConfig(folder, body)}`, '--nofork', '--print-address'];
    return launch('dbus-daemon', args, { env: { HOME: folder, TMPDIR: folder } });
  },

  embedded(folder) {
    const child = spare ?? startEmbedded();
    spare = startEmbedded();
    for (const handle of handlesOf(spare)) handle.unref();
    for (const handle of handlesOf(child)) handle.ref();
    child.stdin.end(`${folder}/bus`);
    return manageChild(child);
  },

  'dbus-broker'(folder) {
    const policy = '<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>';
    const limits = { ...HIGH_LIMITS, max_outgoing_bytes: 1_000_000_000, max_outgoing_unix_fds: 1000 };
    const config = writeConfig(folder, `<policy context="default">${policy}</policy>${limitsXml(limits)}`);
    // broker.py needs a private mount namespace. A user other than root needs a user namespace to get one.
    const flags = process.getuid() === 0 ? ['-m'] : ['-mc', '--keep-caps'];
    return launch('unshare', [...flags, PYTHON, join(ROOT, 'spec/rigs/broker.py'), `${folder}/bus`, config], {
      detached: true,
    });
  },
};

/** `itOn('dbus-daemon')(title, test)` is `it(title, test)` on the named buses, and declares no test on the others. */
export const itOn = (...engines) => (engines.includes(TEST_BUS) ? it : () => {});
