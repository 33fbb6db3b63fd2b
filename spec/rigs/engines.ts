import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { adopt, isInstalled, launch, need, PYTHON, QUICK_START, ROOT } from './programs.js';

/** The bus that the integration tests run on. A test that configures its bus always gets dbus-daemon. */
export const ENGINE =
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

const ROOMY = { max_match_rules_per_connection: 50_000, max_replies_per_connection: 50_000 };

/** Starting Node takes longer than most tests, so the next test's embedded bus starts beside this one. */
let spare;
process.on('exit', () => spare?.kill('SIGKILL'));
const handlesOf = (child) => [child, child.stdin, child.stdout, child.stderr];
const startEmbedded = () =>
  spawn(process.execPath, [join(ROOT, 'spec/rigs/embedded.js')], { env: { ...process.env, ...QUICK_START } });

/** Each starts a bus on the socket `bus` in `folder`, as a program whose first line is its address. */
export const ENGINES = {
  'dbus-daemon'(folder, { listen = `unix:path=${folder}/bus`, config = '', limits = {} }) {
    need('dbus-daemon');
    const policy = '<allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/>';
    const body = `<listen>${listen}</listen><policy context="default">${policy}</policy>${limitsXml({ ...ROOMY, ...limits })}${config}`;
    const args = [`--config-file=${writeConfig(folder, body)}`, '--nofork', '--print-address'];
    return launch('dbus-daemon', args, { env: { HOME: folder, TMPDIR: folder } });
  },

  embedded(folder) {
    const child = spare ?? startEmbedded();
    spare = startEmbedded();
    for (const handle of handlesOf(spare)) handle.unref();
    for (const handle of handlesOf(child)) handle.ref();
    child.stdin.end(`${folder}/bus`);
    return adopt(child);
  },

  'dbus-broker'(folder) {
    const policy = '<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>';
    const limits = { ...ROOMY, max_outgoing_bytes: 1_000_000_000, max_outgoing_unix_fds: 1000 };
    const config = writeConfig(folder, `<policy context="default">${policy}</policy>${limitsXml(limits)}`);
    const flags = process.getuid() === 0 ? '-m' : '-mc --keep-caps';
    return launch(
      'unshare',
      [...flags.split(' '), PYTHON, join(ROOT, 'spec/rigs/broker.py'), `${folder}/bus`, config],
      { detached: true },
    );
  },
};

/** `it`, for a test that only makes sense on some buses. On the others there is no such test. */
export const on = (...engines) => (engines.includes(ENGINE) ? it : () => {});
